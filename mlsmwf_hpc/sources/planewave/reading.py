"""From the deck to the plane-wave problem."""

from collections.abc import Iterator
from dataclasses import replace
from math import prod

import numpy as np

from mlsmwf_hpc.arrays import unit_vector
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.crystal.spin import Spin
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import Symmetry, find_symmetry
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.rules import refuse
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.potential_table import read_potential_table, read_radial_density
from mlsmwf_hpc.moments.potential_forms import PotentialForm, PowerForm, TableForm
from mlsmwf_hpc.planewave.grid import Grid
from mlsmwf_hpc.planewave.spin_average import without_spin_orbit
from mlsmwf_hpc.planewave.system import MomentFunctional, PlaneWaveSystem
from mlsmwf_hpc.runtime.checkpoints import fingerprint
from mlsmwf_hpc.sources.planewave.checks import planewave_faults, planewave_notices
from mlsmwf_hpc.sources.planewave.choices import OpenKeys, guessed_choices, with_counts
from mlsmwf_hpc.sources.planewave.choosing_problem import ChoosingProblem
from mlsmwf_hpc.sources.planewave.keys import PlaneWaveKeys
from mlsmwf_hpc.sources.planewave.moment_keys import ExponentFit, PlaneWaveMoments, Potential
from mlsmwf_hpc.sources.planewave.problem import PlaneWaveProblem
from mlsmwf_hpc.sources.planewave.projections import read_trial_sites
from mlsmwf_hpc.sources.planewave.pseudopotentials import pseudopotential_warnings, read_pseudopotentials
from mlsmwf_hpc.sources.planewave.sizes import count_faults, header_of
from mlsmwf_hpc.sources.planewave.trial_orbitals import orbital_count
from mlsmwf_hpc.sources.shared.reading import blaming, crystal_of, digest, mesh_faults, wannier_points

RADIUS_PER_BOND = 0.48
MOST_GRID_POINTS = 512**3


def read_planewave_problem(deck: Deck, source: PlaneWaveKeys) -> PlaneWaveProblem:
    """Check a plane-wave deck, read its pseudopotentials and tables, and set up its grid and symmetry."""
    refuse(deck, mesh_faults(deck, source.scf.smearing))
    structure = deck.settings.structure
    if structure is None or structure.atoms is None:
        raise deck.error("structure", "plane waves need this section, with unit, cell and atoms.")
    refuse(deck, planewave_faults(deck, source, structure.atoms))
    crystal = crystal_of(deck, structure, magnetic=source.spin != "none")
    spin = Spin(
        1 if source.spin == "none" else 2, unit_vector(source.magnetization_axis) if source.spin == "spinor" else None
    )
    notices = planewave_notices(deck, source, structure.atoms)
    files = read_pseudopotentials(deck, source, crystal.species)
    pseudos, digests = files.pseudos, files.digests
    notices += files.notices
    symmetry = find_symmetry(crystal, spin.spinor_axis) if source.symmetry else Symmetry.identity()
    system = PlaneWaveSystem(
        crystal=crystal,
        pseudos=pseudos,
        grid=_grid(deck, source.cutoff, crystal.lattice),
        spin=spin,
        symmetry=Wedge(Mesh(source.scf.mesh), symmetry).symmetry,
        functional=_functional(deck, crystal, structure.length_unit),
    )
    sites, choices = read_trial_sites(deck, crystal), None
    if OpenKeys.of(deck):
        choices = guessed_choices(deck, system)
        system = with_counts(system, choices)
    refuse(deck, (*count_faults(system, 0 if choices else orbital_count(spin, sites)), *_spin_faults(deck, system)))
    with blaming(deck, "moments.energy_zero.radius"):
        _ = system.interstitial
    converged = system
    if source.spin == "spinor" and source.spin_orbit and not source.scf.spin_orbit:
        converged = replace(
            system, pseudos={element: without_spin_orbit(pseudo) for element, pseudo in pseudos.items()}
        )
    potential = _potential_identity(deck, system.functional)
    points = (None, np.zeros((0, 3))) if choices else wannier_points(deck, crystal.lattice)
    header, warnings = header_of(system, source.spin, sites, points, is_completed=False), tuple(_warnings(deck, system))
    if system.functional.poles > 1 and system.exchange_correlation.gradient_coefficients:
        notices.append(
            "Beyond one pole no gradient correction is used, although the pseudopotentials were made with one: "
            "M1 has local exchange, and V_c is that of PW92."
        )
    is_averaged = files.are_relativistic and not any(pseudo.has_spin_orbit for pseudo in converged.pseudos.values())
    problem = PlaneWaveProblem(
        deck, header, notices, source, system, converged, sites, digests, potential, is_averaged, warnings=warnings
    )
    return ChoosingProblem.guessing(problem, choices) if choices else problem


def _potential_identity(deck: Deck, functional: MomentFunctional) -> Potential | None:
    potential, folder = deck.settings.group(PlaneWaveMoments).potential, deck.path.parent
    if potential is None or functional.form is None:
        return None
    added = {element: fingerprint(table.tolist()) for element, table in functional.added_densities.items()}
    return replace(potential, file=potential.file and digest(folder / potential.file), added_density=added or None)


def _warnings(deck: Deck, system: PlaneWaveSystem) -> Iterator[str]:
    yield from pseudopotential_warnings(deck, system.pseudos.values(), system.grid.cutoff)
    if system.interstitial is not None and system.crystal.vacuum_axes().any():
        yield (
            f"{deck.where('moments.energy_zero')}: the interstitial region includes the vacuum, so the energy zero "
            "depends on its thickness. Use an offset that gives the bulk's zero, or an absolute reference."
        )


def _grid(deck: Deck, cutoff: float, lattice: Lattice) -> Grid:
    lengths = np.linalg.norm(lattice.vectors, axis=1)
    points = prod(2 * (2 * cutoff) ** 0.5 / np.pi * float(length) + 1 for length in lengths)
    if points > MOST_GRID_POINTS:
        raise deck.error("source.cutoff", f"this cell would need {points:.1e} grid points, and 512³ is the limit.")
    return Grid(lattice, cutoff)


def _functional(deck: Deck, crystal: Crystal, length_unit: float) -> MomentFunctional:
    moments, poles = deck.settings.group(PlaneWaveMoments), deck.settings.moments.poles or 1
    # Those that are left open are filled in later.
    basis, semicore = (
        count if isinstance(count, int) else 0 for count in (moments.basis_states, moments.semicore_states)
    )
    if poles == 1 or moments.potential is None:
        return MomentFunctional(basis, semicore)
    zero, radius = moments.energy_zero, None
    if zero.reference == "interstitial":
        radius = zero.radius * length_unit if zero.radius else RADIUS_PER_BOND * float(crystal.separations().min())
    form = _form(deck, moments.potential, range(2, 2 * poles))
    added = {}
    for element, name in (moments.potential.added_density or {}).items():
        with blaming(deck, f"moments.potential.added_density.{element}"):
            if element not in crystal.species:
                raise InputError("no atom is of this element.")
            added[element] = read_radial_density(deck.path.parent / name)
    edge = moments.edge_width or 0.0
    return MomentFunctional(basis, semicore, form, zero.offset, radius, edge, added)


def _form(deck: Deck, potential: Potential, orders: range) -> PotentialForm:
    if potential.file is None:
        given, unit = (potential.d, 1.0) if potential.form == "correlation" else (potential.c, potential.unit)
        coefficients = [np.array(given.get(order, (0.0, 0.0))) * unit**order for order in orders]
        return PowerForm(np.array(coefficients), of_correlation=potential.form == "correlation")
    path = deck.path.parent / potential.file
    with blaming(deck, "moments.potential.file"):
        table = read_potential_table(path)
        if missing := set(orders[::2]) - set(table.potentials):
            raise InputError(f"{path} has no column V{min(missing)}. P poles need the even orders up to 2P − 2.")
    nothing = np.zeros((2, len(table.radii)))
    values = [table.potentials.get(order, nothing) * potential.unit**order for order in orders]
    return TableForm(str(path), table.radii, np.array(values))


def _spin_faults(deck: Deck, system: PlaneWaveSystem) -> Faults:
    crystal, form, fit = system.crystal, system.functional.form, deck.settings.group(PlaneWaveMoments).spin_exponent
    for index, (element, moment) in enumerate(zip(crystal.elements, crystal.moments, strict=True)):
        if abs(moment) > (valence := system.pseudos[element].valence):
            yield f"structure.atoms[{index}].moment", f"the atom has only {valence:g} valence electrons."
    if isinstance(fit, ExponentFit):
        if fit.fit_moment >= system.electrons:
            yield "moments.spin_exponent.fit_moment", f"the cell has only {system.electrons:g} electrons."
        if isinstance(form, PowerForm) and not form.coefficients.any():
            yield "moments.spin_exponent", "fitting the moment needs a second moment above zero."
    if form and form.is_polarised and abs(crystal.moments.sum()) < 1e-8:
        yield (
            "moments.potential",
            "potentials that differ by spin need spin, and a net starting moment that tells ↑ from ↓.",
        )
