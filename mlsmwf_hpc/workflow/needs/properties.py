"""The needs of each property. Copies of arrays are counted from the code, and the cost of figures is measured."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from math import ceil, prod
from typing import NamedTuple

import numpy as np

from mlsmwf_hpc.deck import property_keys as keys
from mlsmwf_hpc.integration.electron_count import BINS
from mlsmwf_hpc.properties.dos import BINS_PER_BROADENING, OUTPUT_STRIDE
from mlsmwf_hpc.properties.spectral import STEPS_PER_WIDTH
from mlsmwf_hpc.runtime.checkpoints import STATES_KEPT
from mlsmwf_hpc.sources.problem import Problem
from mlsmwf_hpc.workflow.needs.sheets import expected_sheets
from mlsmwf_hpc.workflow.needs.sizes import REAL, ModelSize, Need
from mlsmwf_hpc.workflow.ranges import USUAL_WINDOW

# The text of one number in a table, in results.json and in a file for FermiSurfer.
TABLE_BYTES, JSON_BYTES, SHEET_BYTES = 21, 22, 10.5
# The memory for each number while results.json is written, and between times.
JSON_MEMORY, JSON_KEPT = 155, 45
# The memory for each point of a figure.
CURVE_MEMORY, PIXEL_MEMORY, SHADED_PIXEL_MEMORY = 300, 140, 1400
# Copies of the sums of a zone integral on each rank. Rank 0 also keeps those of the earlier meshes or rounds.
SUM_COPIES, KEPT_SUMS = 6, 3
# The blocks of k-points, and the cells of a refinement.
BLOCK_MEMORY = 10e6
# At so many k-points, a report looks for states that the model lacks.
SAMPLED_POINTS = 208
# With 1 for H, and for the velocity as ∂H/∂k beside the position or without it.
VELOCITY_OPERATORS = {"berry": 7, "first_moment": 4, "direct": 4}


class Integrand(NamedTuple):
    components: int
    columns: int
    """Of its table."""
    operators: int
    """Besides H and the velocity."""
    per_point: float = 0
    """The matrices that it works on at each k-point."""
    copies: int = SUM_COPIES


INTEGRANDS = {
    "dos": Integrand(2, 6, 2, copies=4),
    "ahc": Integrand(3, 8, 0),
    "nernst": Integrand(3, 0, 0),
    "spin_hall": Integrand(27, 29, 3, 60),
    "optical": Integrand(18, 20, 0, 20),
    "torkance": Integrand(18, 0, 6, 50),
    **dict.fromkeys(("spin", "torque", "anisotropy"), Integrand(9, 0, 8)),
}


def property_needs(problem: Problem, model: ModelSize, ranks: int, stored: Collection[str]) -> Iterator[Need]:
    """Of all that the deck asks for. One whose stage is stored is only read and reported."""
    properties = problem.deck.settings.properties
    if problem.header.electrons is not None and any(vars(replace(properties, points=None)).values()):
        yield _fermi_level(model, "fermi_level" in stored)
    for name, settings in vars(properties).items():
        match settings:
            case None:
                continue
            case tuple():
                computing, need = _points(problem, model, len(settings))
            case keys.AlongPath():
                computing, need = _along_path(problem, model, settings)
            case keys.ZoneIntegral():
                computing, need = _zone_integral(problem, model, name, settings)
            case keys.Curvature():
                computing, need = _curvature(problem, model, settings)
            case keys.FermiSurface():
                computing, need = _fermi_surface(problem, model, settings, ranks)
            case _:
                raise NotImplementedError(f"The needs of properties.{name} are not known.")
        title = f"properties.{name}"
        need = replace(need, step=title, keys=tuple(title + key for key in need.keys), is_stored=name in stored)
        need = replace(need, names=need.names or (f"{name}.dat",))
        if isinstance(settings, keys.AtLevel | keys.Dos | keys.SpectralFunction):
            need = replace(need, root=max(need.root, _weighted_bands(problem, model, SAMPLED_POINTS).root))
        if not need.is_stored:
            # The model may be what makes the step large.
            is_by_model = computing.interpolation > max(need.root, computing.root) / 2
            need = replace(need, keys=model.keys if is_by_model else need.keys)
            # The other ranks have freed their arrays when rank 0 reports.
            yield Need(title, need.keys, computing.root, computing.other)
        yield need


def has_figure(properties: keys.Properties) -> bool:
    drawn = ("bands", "spectral_function", "dos", "optical", "anisotropy", "berry_path", "berry_plane")
    return any(getattr(properties, name) for name in drawn) or bool(properties.ahc and len(properties.ahc.shifts) > 1)


class Computing(NamedTuple):
    """The memory in which a property is computed, as opposed to reported."""

    root: float
    other: float
    interpolation: float
    """The part of it that grows with the model."""


def _fermi_level(model: ModelSize, is_stored: bool) -> Need:
    """Rank 0 looks for a gap with H and its gradient, also when the count on ever finer meshes is stored."""
    counting = (BLOCK_MEMORY + model.interpolation(2) + 2 * SUM_COPIES * REAL * BINS) * (not is_stored)
    return Need("the Fermi level", model.keys, max(counting, model.interpolation(4, 3, 8)), counting)


def _band_values(problem: Problem) -> int:
    """The numbers of each state: its energy, weight and polarization, and perhaps its spin and torque."""
    return 3 + 3 * len({"pauli", "torque"} & set(problem.header.operators))


def _weighted_bands(problem: Problem, model: ModelSize, points: int) -> Computing:
    values = _band_values(problem)
    interpolation = model.interpolation(values, points=points)
    return Computing(interpolation + 4 * REAL * values * points * model.bands, 0, interpolation)


def _points(problem: Problem, model: ModelSize, points: int) -> tuple[Computing, Need]:
    numbers = points * (3 + model.bands * _band_values(problem))
    return _weighted_bands(problem, model, points), Need(
        "",
        ("",),
        root=JSON_MEMORY * numbers,
        kept_on_root=JSON_KEPT * numbers,
        results=REAL * numbers,
        files=JSON_BYTES * numbers,
        names=("results.json",),
    )


def _along_path(problem: Problem, model: ModelSize, settings: keys.AlongPath) -> tuple[Computing, Need]:
    points, values = settings.count, _band_values(problem)
    states = points * model.bands
    arrays = REAL * (values * states + 4 * points)
    lowered: tuple[str, ...]
    if isinstance(settings, keys.SpectralFunction):
        pixels = points * (STEPS_PER_WIDTH * float(np.ptp(settings.window or USUAL_WINDOW)) / settings.broadening + 1)
        lowered, reporting = (".count", ".window"), arrays + PIXEL_MEMORY * pixels
        results, table = 2 * REAL * pixels, pixels
    else:
        # The columns of the table, their copies and the dots of the figure.
        lowered, reporting = (".count",), REAL * (15 + 3.5 * values) * states
        results, table = arrays, (6 + 3 * ("pauli" in problem.header.operators)) * states
    return _weighted_bands(problem, model, points), Need(
        "", lowered, reporting, kept_on_root=results, checkpoint=arrays, results=results, files=TABLE_BYTES * table
    )


def _zone_integral(
    problem: Problem, model: ModelSize, name: str, settings: keys.ZoneIntegral
) -> tuple[Computing, Need]:
    integrand, (rows, summed_rows, lowered) = INTEGRANDS[name], _rows(settings)
    is_counted = isinstance(settings, keys.AtLevel) and settings.fermi_energy is None and problem.header.electrons
    is_warm = isinstance(settings, keys.Thermal) and settings.temperature > 0
    levels, rules = 3 if is_counted and (is_warm or settings.tolerance) else 1, 3 if settings.tolerance else 1
    sums = REAL * (rules * levels * summed_rows * integrand.components + BINS * bool(is_counted))

    operators, derived = integrand.operators + 1, 0
    if isinstance(settings, keys.Response):
        operators, derived = _with_velocity(problem, settings, integrand.operators)
    in_plane = prod(sorted(settings.mesh)[1:]) if settings.mesh else np.inf
    interpolation = model.interpolation(operators + bool(is_counted), derived, integrand.per_point, in_plane)
    other = BLOCK_MEMORY + interpolation + integrand.copies * sums
    values = 2 * REAL * rows * integrand.components
    return Computing(other + KEPT_SUMS * sums, other, interpolation), Need(
        "",
        lowered,
        root=max(4 * values, CURVE_MEMORY * rows),
        kept_on_root=values,
        checkpoint=values,
        passing=(STATES_KEPT + 1) * KEPT_SUMS * sums,
        results=values + REAL * rows,
        files=TABLE_BYTES * integrand.columns * rows,
    )


def _rows(settings: keys.ZoneIntegral) -> tuple[float, float, tuple[str, ...]]:
    """The rows that are reported, those that are summed, and the keys that set them."""
    match settings:
        case keys.Dos():
            bins = BINS_PER_BROADENING * float(np.ptp(settings.window or USUAL_WINDOW)) / settings.broadening
            return bins / OUTPUT_STRIDE, bins, (".window",)
        case keys.Ahc():
            return len(settings.shifts), len(settings.shifts), (".fermi_shifts",)
        case keys.Optical():
            return settings.photon_energies.count, settings.photon_energies.count, (".photon_energies.count",)
    return 1, 1, ()


def _with_velocity(problem: Problem, settings: keys.Response, others: int = 0) -> tuple[int, int]:
    """The operators of a response that has so many others, and how many of them are derived from the model's."""
    form = problem.velocity(settings.velocity)
    curl = 3 * (form == "berry" and (type(settings) in (keys.Ahc, keys.Nernst) or isinstance(settings, keys.Curvature)))
    return others + VELOCITY_OPERATORS[form] + curl, 3 * (form != "direct") + curl


def _curvature(problem: Problem, model: ModelSize, settings: keys.Curvature) -> tuple[Computing, Need]:
    assert isinstance(settings, keys.BerryPath | keys.BerryPlane)
    is_plane, points = isinstance(settings, keys.BerryPlane), int(np.prod(settings.count))
    vectors, interpolation = 3 * REAL * points, model.interpolation(*_with_velocity(problem, settings), points=points)
    memory = interpolation + SUM_COPIES * vectors
    return Computing(memory, memory, interpolation), Need(
        "",
        (".count",),
        root=(SHADED_PIXEL_MEMORY if is_plane else CURVE_MEMORY) * points,
        kept_on_root=3 * vectors,
        checkpoint=2 * vectors,
        passing=(STATES_KEPT + 1) * vectors,
        results=(3 if is_plane else 7 / 3) * vectors,
        files=TABLE_BYTES * (6 if is_plane else 4) * points,
    )


def _fermi_surface(
    problem: Problem, model: ModelSize, settings: keys.FermiSurface, ranks: int
) -> tuple[Computing, Need]:
    """Each rank holds the energies and weights of all bands on its planes, until it is known which cross the level."""
    planes, points, sheets = min(settings.mesh), prod(settings.mesh), expected_sheets(problem, model, settings)
    band, share = 2 * REAL * points, ceil(planes / ranks) / planes
    interpolation = model.interpolation(2, points=points / planes)
    other = interpolation + band * (share * (model.bands + sheets) + 2 * model.bands / planes)
    gathering = interpolation + band * sheets * (1 + share)
    return Computing(max(other, gathering), other, interpolation), Need(
        "",
        (".mesh",),
        # A band at a time is turned into text.
        root=2.5 * band * sheets + 100 * points * (sheets > 0),
        kept_on_root=1.5 * band * sheets,
        checkpoint=band * sheets,
        passing=band * model.bands,
        results=band * sheets,
        files=2 * SHEET_BYTES * points * sheets,
        names=("fermi_surface.frmsf",),
    )
