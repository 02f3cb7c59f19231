"""From the deck to the physical problem, with every check that needs no long work."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path

import numpy as np

from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import Symmetry, find_symmetry
from mlsmwf_hpc.deck.load import Deck, load_deck
from mlsmwf_hpc.deck.rules import check_rules, notices
from mlsmwf_hpc.deck.schema import ExponentFit
from mlsmwf_hpc.deck.values import LENGTH_UNITS, suggestion
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.upf import Pseudopotential, read_upf
from mlsmwf_hpc.planewave.grid import Grid
from mlsmwf_hpc.planewave.harmonics import SHELLS
from mlsmwf_hpc.planewave.radial import without_spin_orbit
from mlsmwf_hpc.planewave.spin import Spin
from mlsmwf_hpc.planewave.states import block_size
from mlsmwf_hpc.planewave.system import MomentFunctional, System
from mlsmwf_hpc.sources.orbitals import TrialOrbitals

BUILTIN_PREFIX = "builtin:"
BUILTIN_FOLDER = Path(__file__).parents[1] / "pseudopotentials"
CLOSEST_ATOMS = 0.5  # bohr
RADIUS_PER_BOND = 0.48
MOST_GRID_POINTS = 512**3


@dataclass(frozen=True)
class Problem:
    deck: Deck
    system: System
    file_digests: dict[str, str]
    notices: list[str]

    @property
    def trial_orbitals(self) -> TrialOrbitals:
        system, wannier = self.system, self.deck.settings.wannier
        projections = wannier.projections if wannier else {}
        atoms = enumerate(system.crystal.elements)
        shells = [(atom, SHELLS.index(shell)) for atom, element in atoms for shell in projections.get(element, ())]
        return TrialOrbitals(system.crystal, system.spin, system.functional.poles, shells)


def read_problem(path: Path, overrides: Sequence[str] = ()) -> Problem:
    deck = load_deck(path, overrides)
    check_rules(deck)
    source = deck.settings.source
    crystal = _crystal(deck)
    axis = np.array(source.magnetization_axis) / np.linalg.norm(source.magnetization_axis)
    spin = Spin(1 if source.spin == "none" else 2, axis if source.spin == "spinor" else None)
    files = {element: _pseudopotential_path(deck, element) for element in crystal.species}
    remarks = notices(deck)
    pseudos = {element: _pseudopotential(deck, element, file, remarks) for element, file in files.items()}
    symmetry = find_symmetry(crystal, spin.spinor_axis) if source.symmetry else Symmetry.identity()
    system = System(
        crystal=crystal,
        pseudos=pseudos,
        grid=_grid(deck, crystal.lattice),
        spin=spin,
        symmetry=Wedge(Mesh(source.scf.mesh), symmetry).symmetry,
        functional=_functional(deck, crystal),
    )
    digests = {element: hashlib.sha256(file.read_bytes()).hexdigest() for element, file in files.items()}
    problem = Problem(deck, system, digests, remarks)
    _check_counts(problem)
    return problem


def _crystal(deck: Deck) -> Crystal:
    structure = deck.settings.structure
    lattice = Lattice(np.array(structure.cell) * LENGTH_UNITS[structure.unit])
    if lattice.volume <= 1e-4 * np.linalg.norm(lattice.vectors, axis=1).prod():
        raise deck.error("structure.cell", "the three vectors lie in one plane.")
    magnetic = deck.settings.source.spin != "none"
    crystal = Crystal(
        lattice,
        tuple(atom.element for atom in structure.atoms),
        np.array([atom.position for atom in structure.atoms]),
        np.array([atom.moment if magnetic else 0.0 for atom in structure.atoms]),
    )
    separations = crystal.separations()
    first, second = divmod(int(separations.argmin()), len(separations))
    if separations.min() < CLOSEST_ATOMS:
        raise deck.error(
            f"structure.atoms[{second}]",
            f"this atom is only {separations.min():.3f} bohr from "
            f"{'its own image' if first == second else f'atoms[{first}]'}. Positions are fractional.",
        )
    return crystal


def _pseudopotential_path(deck: Deck, element: str) -> Path:
    name = deck.settings.source.pseudopotentials[element]
    if not name.startswith(BUILTIN_PREFIX):
        return deck.path.parent / name
    shipped = {BUILTIN_PREFIX + path.name: path for path in sorted(BUILTIN_FOLDER.glob("*.upf"))}
    if name not in shipped:
        raise deck.error(
            f"source.pseudopotentials.{element}", f"'{name}' is not shipped. {suggestion(name, [*shipped])}"
        )
    return shipped[name]


def _pseudopotential(deck: Deck, element: str, path: Path, remarks: list[str]) -> Pseudopotential:
    key, source = f"source.pseudopotentials.{element}", deck.settings.source
    try:
        pseudo = read_upf(path)
        if pseudo.element != element:
            raise InputError(f"{pseudo.name} is for {pseudo.element}, not {element}.")
        if source.spin == "spinor" and source.spin_orbit:
            if not pseudo.has_spin_orbit:
                raise InputError(
                    f"{pseudo.name} is scalar-relativistic, and spin-orbit coupling needs a fully relativistic "
                    "file. Use one, or set source.spin_orbit: false."
                )
            return pseudo
        if pseudo.has_spin_orbit:
            remarks.append(f"{pseudo.name} is averaged over j, as this run has no spin-orbit coupling.")
        return without_spin_orbit(pseudo)
    except InputError as error:
        raise deck.error(key, str(error)) from None


def _grid(deck: Deck, lattice: Lattice) -> Grid:
    cutoff = deck.settings.source.cutoff
    points = prod(
        2 * (2 * cutoff) ** 0.5 / np.pi * float(length) + 1 for length in np.linalg.norm(lattice.vectors, axis=1)
    )
    if points > MOST_GRID_POINTS:
        raise deck.error("source.cutoff", f"this cell would need {points:.1e} grid points, and 512³ is the limit.")
    return Grid(lattice, cutoff)


def _functional(deck: Deck, crystal: Crystal) -> MomentFunctional:
    moments = deck.settings.moments
    if moments.poles == 1 or moments.potential is None:
        return MomentFunctional(moments.basis_states)
    zero, radius = moments.energy_zero, None
    if zero.reference == "interstitial":
        bond = float(crystal.separations().min())
        radius = zero.radius * LENGTH_UNITS[deck.settings.structure.unit] if zero.radius else RADIUS_PER_BOND * bond
    return MomentFunctional(moments.basis_states, (moments.potential.d2, moments.potential.d3), zero.offset, radius)


def _check_counts(problem: Problem) -> None:
    deck, system = problem.deck, problem.system
    crystal, spin, states = system.crystal, system.spin, system.functional.basis_states
    for index, (element, moment) in enumerate(zip(crystal.elements, crystal.moments, strict=True)):
        if abs(moment) > (valence := system.pseudos[element].valence):
            raise deck.error(f"structure.atoms[{index}].moment", f"the atom has only {valence:g} valence electrons.")
    fit = deck.settings.moments.spin_exponent
    if isinstance(fit, ExponentFit) and fit.fit_moment >= system.electrons:
        raise deck.error("moments.spin_exponent.fit_moment", f"the cell has only {system.electrons:g} electrons.")

    filled = system.electrons / (spin.degeneracy * spin.channels)
    if states <= filled:
        raise deck.error(
            "moments.basis_states",
            f"{system.electrons:g} electrons fill {filled:g} states, and some empty ones are needed. "
            f"Try {int(1.2 * filled) + 4}.",
        )
    if system.functional.poles > 1 and spin.components == 2 and states % 2 and system.symmetry.has_kramers_pairs:
        raise deck.error("moments.basis_states", "an odd number would cut Kramers pairs and break time reversal.")
    if 2 * block_size(states) > spin.components * system.mean_waves:
        raise deck.error(
            "source.cutoff", f"about {system.mean_waves:.0f} plane waves are too few for {states} basis states."
        )
    orbitals = len(problem.trial_orbitals) // system.functional.poles
    if orbitals > states:
        raise deck.error(
            "wannier.projections",
            f"{orbitals} trial orbitals need at least as many moments.basis_states, and there are {states}.",
        )
    try:
        _ = system.interstitial
    except InputError as error:
        raise deck.error("moments.energy_zero.radius", str(error)) from None
