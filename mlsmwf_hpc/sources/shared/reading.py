"""Steps of reading a deck that several sources share."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh, points_off_mesh
from mlsmwf_hpc.crystal.neighbour_shells import shell_stencil
from mlsmwf_hpc.crystal.orbitals import Orbitals
from mlsmwf_hpc.crystal.stencil import Stencil, find_stencil
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.orbital_keys import OrbitalChoice
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.rules import HOTTEST, refuse
from mlsmwf_hpc.deck.schema import Structure
from mlsmwf_hpc.deck.shell_keys import ShellGroup
from mlsmwf_hpc.deck.values import AUTO
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.moments.jacobi import hidden_coupling
from mlsmwf_hpc.moments.series import SpectralMoments
from mlsmwf_hpc.output.ownership import digest as digest
from mlsmwf_hpc.units import EV

CLOSEST_ATOMS = 0.5  # bohr
SAME_CELL = 1e-3  # bohr
LARGE_COUPLING = 0.05 * EV


@contextmanager
def blaming(deck: Deck, key: str) -> Iterator[None]:
    """Put a key of the deck and its line in front of any message on bad input that is raised inside."""
    try:
        yield
    except InputError as error:
        raise deck.error(key, str(error)) from None


def crystal_of(deck: Deck, structure: Structure, magnetic: bool = False) -> Crystal:
    """The crystal of the deck's structure, with its starting moments if `magnetic`. Atoms must not overlap."""
    lattice, atoms = Lattice(np.array(structure.cell) * structure.length_unit), structure.atoms or ()
    if lattice.is_flat:
        raise deck.error("structure.cell", "the three vectors lie in one plane.")
    crystal = Crystal(
        lattice,
        tuple(atom.element for atom in atoms),
        np.array([atom.position for atom in atoms]).reshape(-1, 3),
        np.array([atom.moment if magnetic else 0.0 for atom in atoms]),
    )
    if atoms and (separations := crystal.separations()).min() < CLOSEST_ATOMS:
        first, second = divmod(int(separations.argmin()), len(separations))
        raise deck.error(
            f"structure.atoms[{second}]",
            f"this atom is only {separations.min():.3f} bohr from "
            f"{'its own image' if first == second else f'atoms[{first}]'}. Positions are fractional.",
        )
    return crystal


def with_deck_atoms(deck: Deck, of_file: Crystal) -> Crystal:
    """The crystal of a file that has its own cell. The deck may add the atoms, which choose the band path."""
    if deck.settings.structure is None:
        return of_file
    given = crystal_of(deck, deck.settings.structure)
    if np.abs(given.lattice.vectors - of_file.lattice.vectors).max() > SAME_CELL:
        raise deck.error("structure.cell", "the source's file has another cell. Correct it, or remove 'structure'.")
    return Crystal(of_file.lattice, given.elements, given.positions, given.moments) if given.elements else of_file


def orbital_choices(deck: Deck) -> list[OrbitalChoice]:
    """All orbitals that the deck chooses, for shells and for the projections of spectra."""
    of_spectra = [choice for request in deck.settings.properties.values() for choice in request.orbital_choices]
    return [*(deck.settings.group(ShellGroup).shells or ()), *of_spectra]


def orbital_warnings(deck: Deck, orbitals: Orbitals | None) -> list[str]:
    """The doubts about a model's orbitals, if the deck chooses among them."""
    return orbitals.doubts if orbitals and orbitals.doubts and orbital_choices(deck) else []


def wannier_points(deck: Deck, lattice: Lattice) -> tuple[Stencil | None, Real]:
    """The deck's Wannier mesh with its neighbour vectors, and the fractional check points (k, 3) off that mesh."""
    refuse(deck, _missing_mesh(deck))
    wannier = deck.settings.wannier
    if wannier is None or wannier.mesh is None:
        return None, np.zeros((0, 3))
    if wannier.mesh == AUTO:
        raise deck.error("wannier.mesh", "this source cannot choose its mesh. Give one, such as [8, 8, 8].")
    return stencil_for(deck, lattice, Mesh(wannier.mesh)), points_off_mesh(wannier.check_points)


def stencil_for(deck: Deck, lattice: Lattice, mesh: Mesh) -> Stencil:
    """A Wannier mesh with the neighbour vectors that the deck's exports and gauge file need."""
    has_gauge_file = deck.settings.wannier and deck.settings.wannier.gauge_file
    has_shells = has_gauge_file or any(export.needs_whole_shells for export in deck.settings.export.values())
    with blaming(deck, "wannier.mesh"):
        return shell_stencil(lattice, mesh)[0] if has_shells else find_stencil(lattice, mesh)


def resolution_warnings(moments: SpectralMoments, remedy: str) -> list[str]:
    """A warning, which ends in the remedy, if the moments have too few digits to resolve all their poles."""
    if (hidden := hidden_coupling(moments)) < LARGE_COUPLING:
        return []
    return [
        f"The moments have too few digits for {len(moments.self_energy) // 2 + 1} poles. Some poles have been dropped, "
        f"although they may couple by up to {hidden / EV:.2g} eV. {remedy}"
    ]


def mesh_faults(deck: Deck, smearing: float) -> Faults:
    """What is wrong in the deck of a source that computes its states on meshes of the deck's choice."""
    if smearing > HOTTEST:
        yield "source.scf.smearing", "this is above 1 eV. A bare number is in eV, so add the unit."
    yield from _missing_mesh(deck)


def _missing_mesh(deck: Deck) -> Faults:
    if deck.settings.wannier and deck.settings.wannier.mesh is None:
        yield "wannier", "the key 'mesh' is missing. It is the k-point mesh of the functions, such as [8, 8, 8]."
