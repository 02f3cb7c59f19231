"""The header of a plane-wave system with its trial orbitals, and the rules that their sizes must meet."""

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.planewave.eigenstates import block_size
from mlsmwf_hpc.planewave.system import PlaneWaveSystem
from mlsmwf_hpc.sources.planewave.trial_orbitals import TrialSite, atomic_trials, orbital_count
from mlsmwf_hpc.sources.shared.header import Header


def header_of(
    system: PlaneWaveSystem, spin: str, sites: list[TrialSite], points: tuple[Stencil | None, Real], is_completed: bool
) -> Header:
    """The header of a system with the deck's `spin`, trial orbitals on these sites, a Wannier mesh and check points.

    If the basis `is_completed`, it has one further state for each trial orbital.
    """
    eigenstates = system.functional.basis_states
    return Header(
        crystal=system.crystal,
        spin=spin,
        axis=system.spin.spinor_axis,
        poles=system.functional.poles,
        basis_states=eigenstates + is_completed * orbital_count(system.spin, sites),
        operators=("velocity", "pauli", "torque") if spin == "spinor" else ("velocity",),
        electrons=system.electrons_in_basis,
        fermi_level=None,
        symmetry=system.symmetry,
        trials=atomic_trials(system.crystal, system.spin, sites, system.symmetry),
        stencil=points[0],
        check_points=points[1],
        has_axis_spinors=spin == "spinor",
        has_states_above=True,
        exact_states=eigenstates if is_completed else None,
    )


def count_faults(system: PlaneWaveSystem, orbitals: int) -> Faults:
    """What is wrong with the numbers of states of a system, whose eigenstates must suffice for so many orbitals."""
    spin, functional, states = system.spin, system.functional, system.functional.basis_states
    if system.electrons_in_basis <= 0:
        yield "moments.semicore_states", f"they would hold all of the {system.electrons:g} electrons."
    filled = system.electrons_in_basis / (spin.spin_factor * spin.channels)
    if states <= filled:
        yield (
            "moments.basis_states",
            f"{system.electrons_in_basis:g} electrons fill {filled:g} states, and some empty ones are needed. "
            f"Try {int(1.2 * filled) + 4}.",
        )
    if functional.poles > 1 and spin.components == 2 and states % 2 and system.symmetry.has_kramers_pairs:
        yield "moments.basis_states", "an odd number would cut Kramers pairs and break time reversal."
    if 2 * block_size(functional.eigenstates) > spin.components * system.mean_waves:
        yield (
            "source.cutoff",
            f"about {system.mean_waves:.0f} plane waves are too few for {functional.eigenstates} states.",
        )
    if orbitals > states:
        yield (
            "wannier.projections",
            f"{orbitals} trial orbitals need at least as many moments.basis_states, and there are {states}.",
        )
