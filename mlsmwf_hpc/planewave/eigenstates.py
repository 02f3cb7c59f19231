"""The lowest eigenstates φ of the first moment at one k-point, and operators in their basis."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, dagger, point_text
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.planewave.basis import SINGLE, Basis, LocalPotential, braket
from mlsmwf_hpc.planewave.eigensolver import Operator, lowest_states
from mlsmwf_hpc.planewave.first_guess import first_guess
from mlsmwf_hpc.planewave.first_moment import FirstMoment, rounding_error
from mlsmwf_hpc.planewave.real_form import centring_phases, in_real_form
from mlsmwf_hpc.planewave.system import PlaneWaveSystem
from mlsmwf_hpc.units import EV

MULTIPLET_WIDTH = 1e-7  # Ha
# A state that is not wanted needs only to be known to lie above those that are.
SPARE_RESIDUAL_PER_GAP = 0.1
LOOSEST_RESIDUAL = 0.05  # Ha
LEAST_SEMICORE_GAP = 0.5 * EV
SINGLE_PRECISION_MARGIN = 5
PRECONDITIONER_WIDTHS = (0.2, 1.5)  # Ha


@dataclass(frozen=True)
class FirstMomentStates:
    """The lowest eigenstates of the first moment M1 at one k-point, in one spin channel.

    Above any semicore states come the N_S states φ, which are the basis of the higher moments.
    """

    basis: Basis
    channel: int
    energies: Real
    """The eigenvalues (N_S,) of the states φ in Ha, ascending."""
    semicore_energies: Real
    """The eigenvalues (semicore state,) below those, in Ha."""
    block: Complex
    """(state, component, G): the semicore states, φ, then a few spare states that speed up the next solution."""
    edge_width: float
    """The range in Ha below the top state over which moment potentials fade to their means. Zero is a hard edge."""

    @property
    def functions(self) -> Complex:
        """The plane-wave coefficients (N_S, component, G) of the states φ."""
        return self.block[len(self.semicore_energies) :][: len(self.energies)]

    @property
    def semicore_functions(self) -> Complex:
        """The plane-wave coefficients (semicore state, component, G) of the semicore states."""
        return self.block[: len(self.semicore_energies)]

    def matrix_of(self, potential: LocalPotential) -> Complex:
        """The matrix ⟨φ_m|V|φ_n⟩ (N_S, N_S) of a local potential, in its unit.

        At a soft edge the top state is uncoupled, so it does not matter when another replaces it.
        """
        if potential.is_zero:
            return np.zeros((len(self.energies),) * 2, dtype=complex)
        matrix = braket(self.functions, self.basis.multiplier(potential)(self.functions))
        if not self.edge_width:
            return matrix
        kept = np.sin(np.pi / 2 * np.minimum((self.energies[-1] - self.energies) / self.edge_width, 1)) ** 2
        return np.outer(kept, kept) * matrix + np.diag((1 - kept**2) * potential.mean)


def block_size(eigenstates: int) -> int:
    """How many states the eigensolver carries to find this many: a few spare ones speed it up."""
    return eigenstates + max(4, eigenstates // 7)


def solve_states(
    system: PlaneWaveSystem,
    basis: Basis,
    channel: int,
    potential: LocalPotential,
    tolerance: float,
    guess: Complex | None = None,
    ceiling: float = np.inf,
    count: int | None = None,
) -> FirstMomentStates:
    """The lowest eigenstates of M1 with this local potential: the semicore states, and `count` or else N_S more.

    States below the energy `ceiling` get a residual norm below `tolerance`, both in Ha. `guess` is the `block` of an
    earlier solution. Raises `InputError` if no gap parts the semicore states from the others.
    """
    semicore = system.functional.semicore_states
    wanted = semicore + (count or system.functional.basis_states)

    def tolerances(energies: Real) -> Real:
        gaps = energies - min(ceiling, energies[wanted - 1])
        return np.maximum(tolerance, np.minimum(SPARE_RESIDUAL_PER_GAP * gaps, LOOSEST_RESIDUAL))

    if guess is not None and tolerance > SINGLE_PRECISION_MARGIN * rounding_error(basis, potential):
        guess = guess.astype(SINGLE)
    energies, rows = _lowest_block(system, basis, potential, guess, block_size(wanted), tolerances)
    if semicore and energies[semicore] - energies[semicore - 1] < LEAST_SEMICORE_GAP:
        gaps = np.diff(energies[:wanted]) / EV
        raise InputError(
            f"moments.semicore_states: at k = {point_text(basis.k_point)} the gap above state {semicore} is only "
            f"{gaps[semicore - 1]:.2f} eV. The lowest states there have gaps above state "
            f"{', '.join(map(str, 1 + np.flatnonzero(gaps * EV > LEAST_SEMICORE_GAP)[:5])) or 'none'}."
        )
    block = _with_definite_edge(energies, rows, wanted).reshape(len(rows), -1, len(basis))
    return FirstMomentStates(
        basis, channel, energies[semicore:wanted], energies[:semicore], block, system.functional.edge_width
    )


def polarization_matrix(system: PlaneWaveSystem, states: FirstMomentStates) -> Complex:
    """The matrix (N_S, N_S) between the states φ of the projector on ↑ minus that on ↓. It is zero without spin."""
    return braket(states.functions, states.functions * system.spin.signs_of(states.channel)[:, None])


def semicore_polarization(system: PlaneWaveSystem, states: FirstMomentStates) -> float:
    """N↑ − N↓ of the semicore states at this k-point and channel, which are all full."""
    return float(np.sum(np.abs(states.semicore_functions) ** 2 * system.spin.signs_of(states.channel)[:, None]))


def spin_matrices(system: PlaneWaveSystem, states: FirstMomentStates) -> Complex:
    """The Cartesian Pauli matrices ⟨φ_m|σ|φ_n⟩ (3, N_S, N_S) between spinor states."""
    up, down = states.functions.swapaxes(0, 1)
    flip = braket(up, down)
    return np.tensordot(system.spin.pauli_matrices(), [[braket(up, up), flip], [dagger(flip), braket(down, down)]])


def velocity_matrices(system: PlaneWaveSystem, states: FirstMomentStates) -> Complex:
    """The Cartesian velocity ⟨φ_m| ∂M1/∂k |φ_n⟩ (3, N_S, N_S) in Ha·bohr, with its non-local part."""
    functions, wavevectors = states.functions, states.basis.wavevectors
    kinetic = np.array([braket(functions, functions * component) for component in wavevectors.T])
    return kinetic + system.nonlocal_potential.gradient(wavevectors, functions)


def _lowest_block(
    system: PlaneWaveSystem,
    basis: Basis,
    potential: LocalPotential,
    guess: Complex | None,
    count: int,
    tolerances: Callable[[Real], Real],
) -> tuple[Real, Complex]:
    """The lowest eigenvalues (count,) and eigenvectors (count, component × G), in real arithmetic if possible."""
    first_moment, phases = FirstMoment(system, basis, potential), centring_phases(system, basis, potential)
    kinetic = np.tile(basis.kinetic, system.spin.components).astype(np.float32)

    def on_rows(operator: Operator) -> Operator:
        def apply(rows: Complex) -> Complex:
            return operator(rows.reshape(len(rows), -1, len(basis))).reshape(rows.shape)

        return apply if phases is None else in_real_form(apply, phases)

    def preconditioner(energies: Real, rows: Complex) -> Real:
        """1/|M1 − ε| of free electrons, blunted by as much as the potential matters to each state."""
        widths = np.clip((rows * rows.conj()).real @ kinetic / 2, *PRECONDITIONER_WIDTHS)
        distances = kinetic + (potential.mean - energies).astype(np.float32)[:, None]
        return 1 / np.sqrt(distances**2 + widths[:, None] ** 2)

    if guess is None:
        guess = first_guess(system, basis, first_moment, count, phases)
    elif phases is not None:
        centred = guess * phases.conj().astype(guess.dtype)
        guess, phases = (centred.real.copy(), phases) if np.abs(centred.imag).max() < 1e-6 else (guess, None)
    exactly, roughly = on_rows(first_moment.apply), on_rows(first_moment.apply_roughly)
    start, rounding = guess.reshape(len(guess), -1), rounding_error(basis, potential)
    energies, rows = lowest_states(exactly, roughly, preconditioner, start, count, tolerances, rounding)
    return energies, rows if phases is None else rows * phases


def _with_definite_edge(energies: Real, rows: Complex, wanted: int) -> Complex:
    """Where N_S cuts a multiplet, choose its members by a fixed rule, so that rounding does not."""
    multiplet = np.flatnonzero(np.abs(energies - energies[wanted - 1]) < MULTIPLET_WIDTH)
    if multiplet[-1] >= wanted:
        members = rows[multiplet]
        tie_breaker = np.random.default_rng(0).random(rows.shape[1])
        rows[multiplet] = np.linalg.eigh(braket(members, members * tie_breaker))[1].T @ members
    return rows
