"""The self-consistency loop of the plane-wave density, for any number of poles."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, from_spectrum
from mlsmwf_hpc.mixing import PulayHistory
from mlsmwf_hpc.moments.occupations import occupation, thermal_reach
from mlsmwf_hpc.moments.sampling import Sampling
from mlsmwf_hpc.planewave.basis import Basis
from mlsmwf_hpc.planewave.density_mixing import DensityMixer, Recovery
from mlsmwf_hpc.planewave.effective_potentials import EffectivePotentials
from mlsmwf_hpc.planewave.eigenstates import FirstMomentStates, block_size, solve_states
from mlsmwf_hpc.planewave.filling import PoleFiller, PoleFilling, distinct_channels, electrons_per_state
from mlsmwf_hpc.planewave.screening import Screening
from mlsmwf_hpc.planewave.system import PlaneWaveSystem

# The eigensolver's residual norm, in Ha, follows the density's residual.
LOOSEST_TOLERANCE = 1e-2
TOLERANCE_PER_RESIDUAL = 0.04
TIGHTEST_TOLERANCE = 1e-11
NEGLIGIBLE_OCCUPATION = 1e-13
EMPTY_TOP_STATE = 1e-9
# Multiples of this add without rounding up to 64/bohr³, so the density is the same to the last bit
# however the k-points are divided. Otherwise a later minimiser could magnify the difference.
DENSITY_QUANTUM = 2.0**-47
# Until the residual is below this, the charge is too far off for a fit of t to mean anything.
FIT_BELOW = 0.1
# But below this share of its target the moment must be held, as no t would bring it back.
COLLAPSING = 0.5
# The local DOS is a Gaussian average over this width, so that a coarse mesh gives it and a narrow gap screens too.
LOCAL_DOS_WIDTH = 0.03  # Ha
LEAST_LOCAL_DOS_WEIGHT = 0.01
# Below this residual the local DOS hardly changes, and is kept.
SCREENING_KEPT_BELOW = 0.05


@dataclass(frozen=True)
class ScfStep:
    """The results of one step. All belong to the potentials of its input density, and energies are in Ha."""

    number: int
    """Counted from 1."""
    density: Complex
    """The input density (spin, G) in 1/bohr³."""
    residual: float
    """√(V ∫ Δn² + Δm²) per electron, for output minus input. It bounds the misplaced fraction of the electrons."""
    fermi_level: float
    moment: float
    """N↑ − N↓ per cell, in μB."""
    absolute_moment: float
    """∫ |n↑ − n↓| over the cell, in μB, which also shows an antiferromagnet."""
    exponent: float
    """The spin exponent t of the factor ζ^t on V_2+."""
    energy_zero: float
    """The energy from which the higher moments are measured."""
    free_energy: float
    """The Harris-Foulkes free energy per cell, with the smearing term. It has a meaning at one pole only."""
    highest_occupation: float
    """The largest occupation of the top of the basis at any k-point. Unless it vanishes, N_S is too small."""


@dataclass(frozen=True)
class ScfState:
    """All that the next step of the loop needs. Wavefunctions are left out: they are large, and only save time."""

    density: Complex
    """The next input density (spin, G) in 1/bohr³."""
    exponent: float
    """The spin exponent t, or the guess of it if it is fitted."""
    history: PulayHistory
    steps_done: int = 0
    least_residual: float = np.inf
    """The smallest residual of any step so far, which sets the eigensolver's tolerance."""
    ceiling: float = np.inf
    """The energy in Ha above which states hold no charge, and need not be converged."""
    residuals: Real | None = None
    """The residual (step,) of each step so far. It is None before the first, and in a state of 0.1.0."""
    recoveries: tuple[Recovery, ...] | None = None
    """The steps after which the mixing has started afresh, if any."""

    @property
    def earlier_residuals(self) -> Real:
        """The residual (step,) of each step so far, and infinity where it was not stored."""
        return np.full(self.steps_done, np.inf) if self.residuals is None else self.residuals

    @classmethod
    def starting_at(cls, density: Complex, exponent: float) -> "ScfState":
        """The state before the first step, with a density (spin, G) in 1/bohr³ and a spin exponent t."""
        return cls(density, exponent, PulayHistory.empty(density))


def iterate_scf(
    system: PlaneWaveSystem, sampling: Sampling, state: ScfState, mixing: float, target_moment: float | None = None
) -> Iterator[tuple[ScfStep, ScfState]]:
    """Yield the steps of the self-consistency without end, each with the state from which to go on.

    All ranks must iterate together, and get the same values. `mixing` is the fraction of the residual that is added.
    With a `target_moment` in μB, the spin exponent t is fitted to it along the way.
    """
    bases = [Basis(system.grid, sampling.points[k]) for k in sampling.local_points]
    problems = [(basis, channel) for basis in bases for channel in range(distinct_channels(system))]
    states: dict[int, FirstMomentStates] = {}
    volume, count = system.crystal.lattice.volume, _first_count(system)
    screening = None

    while True:
        density, exponent, least_residual = state.density, state.exponent, state.least_residual
        potentials = EffectivePotentials(system, density)
        tolerance = float(np.clip(TOLERANCE_PER_RESIDUAL * least_residual, TIGHTEST_TOLERANCE, LOOSEST_TOLERANCE))
        for index in sampling.visit(range(len(problems))):
            basis, channel = problems[index]
            guess = states[index].block if index in states else None
            potential = potentials.first[channel]
            states[index] = solve_states(system, basis, channel, potential, tolerance, guess, state.ceiling, count)
        filler = PoleFiller(system, sampling, potentials, list(states.values()), count)
        filling = _filling(filler, exponent, target_moment, is_settled=least_residual <= FIT_BELOW)
        if filling.highest_occupation > EMPTY_TOP_STATE and count < system.functional.basis_states:
            count, states = min(count + count // 2, system.functional.basis_states), {}
            continue

        occupations = occupation(filling.poles.energies, filling.fermi_level, sampling.temperature)
        output = _density(system, sampling, list(states.values()), filling, occupations, semicore_occupation=1.0)
        change = output - density
        squared = system.spin.densities * volume * system.grid.integral(change, change)
        residual = float(np.sqrt(squared)) / system.electrons
        step = ScfStep(
            number=state.steps_done + 1,
            density=density,
            residual=residual,
            fermi_level=filling.fermi_level,
            moment=filling.moment,
            absolute_moment=volume * float(np.abs(system.grid.values(output[0] - output[-1])).mean()),
            exponent=filling.exponent,
            energy_zero=potentials.energy_zero,
            free_energy=filling.band_free_energy + potentials.energy_beyond_bands,
            highest_occupation=filling.highest_occupation,
        )

        if screening is None or least_residual > SCREENING_KEPT_BELOW:
            screening = _screening(system, sampling, list(states.values()), filling)
        recoveries, residuals = state.recoveries or (), np.append(state.earlier_residuals, residual)
        mixer = DensityMixer(system.grid.lengths, screening, mixing, recoveries)
        following, history, setback = mixer.step_from(state.history.extended(density, change), residuals)
        # With more poles, every basis state carries charge.
        reach = thermal_reach(sampling.temperature) if system.functional.poles == 1 else np.inf
        state = ScfState(
            density=following,
            exponent=filling.exponent,
            history=history,
            steps_done=step.number,
            least_residual=min(least_residual, residual),
            # In a gap the Fermi level depends on the lowest empty states, however far above it they lie.
            ceiling=filling.lowest_empty_level + reach,
            residuals=residuals,
            recoveries=(*recoveries, Recovery(step.number, setback)) if setback else state.recoveries,
        )
        yield step, state


def _filling(filler: PoleFiller, exponent: float, target_moment: float | None, is_settled: bool) -> PoleFilling:
    if target_moment is None:
        return filler.at(exponent)
    if not is_settled and (unfitted := filler.at(exponent)).moment * target_moment >= COLLAPSING * target_moment**2:
        return unfitted
    return filler.fitted(target_moment, exponent)


def held_states(system: PlaneWaveSystem) -> int:
    """How many wavefunctions the loop keeps at each k-point, unless more prove to be needed."""
    return block_size(system.functional.semicore_states + _first_count(system))


def _first_count(system: PlaneWaveSystem) -> int:
    """With one pole the empty states do not matter, so only a few are solved until more prove to be needed."""
    if system.functional.poles > 1:
        return system.functional.basis_states
    filled = system.electrons_in_basis / (system.spin.spin_factor * system.spin.channels)
    return min(int(1.2 * filled) + 4, system.functional.basis_states)


def _screening(
    system: PlaneWaveSystem, sampling: Sampling, states: Sequence[FirstMomentStates], filling: PoleFilling
) -> Screening:
    """The screening by the poles near the Fermi level."""
    weights = np.exp(-(((filling.poles.energies - filling.fermi_level) / LOCAL_DOS_WIDTH) ** 2) / 2)
    weights[weights < LEAST_LOCAL_DOS_WEIGHT] = 0
    near = _density(system, sampling, states, filling, weights, semicore_occupation=0.0)
    return Screening(system.grid, system.symmetry, near / (np.sqrt(2 * np.pi) * LOCAL_DOS_WIDTH))


def _density(
    system: PlaneWaveSystem,
    sampling: Sampling,
    states: Sequence[FirstMomentStates],
    filling: PoleFilling,
    occupations: Real,
    semicore_occupation: float,
) -> Complex:
    """The density (spin, G) of the poles' physical components with the occupations (k, channel, pole)."""
    # Natural orbitals need N_S transforms at most, where the poles would need P·N_S.
    numbers, orbitals = np.linalg.eigh(from_spectrum(occupations, filling.poles.physical))
    values = np.zeros((system.spin.densities, *system.grid.shape))
    for solved, (k, channel) in zip(states, np.ndindex(numbers.shape[:2]), strict=True):
        natural = np.tensordot(orbitals[k, channel], solved.functions, axes=(0, 0))
        functions = np.concatenate([solved.semicore_functions, natural])
        held = np.concatenate([np.full(len(solved.semicore_energies), semicore_occupation), numbers[k, channel]])
        if (filled := held > NEGLIGIBLE_OCCUPATION).any():
            weight = electrons_per_state(system) * sampling.weights[sampling.local_points[k]]
            contribution = solved.basis.density(functions[filled], weight * held[filled])
            values[system.spin.densities_of(channel)] += np.rint(contribution / DENSITY_QUANTUM) * DENSITY_QUANTUM
    # The group also fills in a channel that was not solved.
    return system.grid.symmetrised(system.grid.coefficients(sampling.add_up(values)), system.symmetry)
