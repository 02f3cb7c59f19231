"""From the deck to the problem, with every check that needs no long work."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from pathlib import Path

from mlsmwf_hpc.crystal.neighbour_shells import shell_stencil
from mlsmwf_hpc.crystal.stencil import same_steps
from mlsmwf_hpc.deck.moment_keys import MOST_STATES
from mlsmwf_hpc.deck.requests import Faults, inside, turning_moment
from mlsmwf_hpc.deck.rules import MOST_ATOMS, common_faults, common_notices, refuse
from mlsmwf_hpc.deck.source_keys import PlaneWaves, TightBinding, Wannier90
from mlsmwf_hpc.deck.values import LONGEST_COARSE_AXIS, MOST_COARSE_POINTS
from mlsmwf_hpc.exports.xsf import MOST_VALUES, Box
from mlsmwf_hpc.sources.moment_file.problem import read_moment_file_problem
from mlsmwf_hpc.sources.planewave.reading import read_planewave_problem
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.sources.shared.reading import digest
from mlsmwf_hpc.sources.shared.structure import rounding_notices, with_whole_structure
from mlsmwf_hpc.sources.tight_binding.reading import read_tight_binding_problem
from mlsmwf_hpc.sources.wannier90.problem import read_wannier90_problem
from mlsmwf_hpc.workflow.schema import read_deck, requested


def read_problem(path: Path, overrides: Sequence[str] = ()) -> Problem:
    deck = with_whole_structure(read_deck(path, overrides))
    refuse(deck, common_faults(deck))
    source = deck.settings.source
    problem: Problem
    if isinstance(source, PlaneWaves):
        problem = read_planewave_problem(deck, source)
    elif isinstance(source, TightBinding):
        problem = read_tight_binding_problem(deck, source)
    elif isinstance(source, Wannier90):
        problem = read_wannier90_problem(deck, source)
    else:
        problem = read_moment_file_problem(deck, source)
    refuse(deck, (*_file_size_faults(problem), *_property_faults(problem), *_export_faults(problem)))
    notices = [*deck.notices, *rounding_notices(deck, problem.header.crystal), *problem.notices, *common_notices(deck)]
    return _with_gauge_files(replace(problem, notices=notices))


def _with_gauge_files(problem: Problem) -> Problem:
    deck, paths = problem.deck, problem.gauge_files
    if names := problem.wannier and problem.wannier.gauge_file:
        paths = tuple(deck.path.parent / name for name in names)
        if len(paths) != problem.header.channels:
            raise deck.error(
                "wannier.gauge_file", f"give one file for each of {problem.header.channels} spin channels."
            )
        for name in turning_moment(deck.settings.properties):
            raise deck.error("wannier.gauge_file", f"a gauge fits one axis, and properties.{name} turns it.")
        for path in (path for path in paths if not path.is_file()):
            raise deck.error("wannier.gauge_file", f"{path}: No such file.")
    return replace(problem, gauge_files=paths, gauge_digests=tuple(map(digest, paths)))


def _file_size_faults(problem: Problem) -> Faults:
    """The limits of the deck's keys also hold for the sizes that the source's files bring along."""
    header = problem.header
    shape = header.stencil.mesh.shape if header.stencil else (1, 1, 1)
    for count, limit, what in (
        (len(header.crystal.elements), MOST_ATOMS, "atoms"),
        (header.basis_states, MOST_STATES, "basis states"),
        (max(shape), LONGEST_COARSE_AXIS, "k-points along one axis"),
        (prod(shape), MOST_COARSE_POINTS, "k-points"),
    ):
        if count > limit:
            yield "source", f"its files have {count:,} {what}, and {limit:,.0f} is the limit."


def _property_faults(problem: Problem) -> Faults:
    """Properties that this source cannot give."""
    for name, settings in requested(problem.deck).items():
        yield from inside(f"properties.{name}", settings.faults_for(problem.material))


def _export_faults(problem: Problem) -> Faults:
    if problem.deck.settings.export.wannier90 and (own := problem.header.stencil):
        wanted = shell_stencil(problem.header.crystal.lattice, own.mesh)[0].steps
        if not same_steps(own.steps, wanted):
            yield "export.wannier90", f"Wannier90 needs whole shells of neighbours, with the steps {wanted.tolist()}."
    if (xsf := problem.deck.settings.export.xsf) is None:
        return
    count = problem.header.channels * problem.header.functions
    if max(xsf.functions or [0]) > count:
        yield "export.xsf.functions", f"there are only {count} functions."
    elif (values := Box.of(problem, xsf).values) > MOST_VALUES:
        yield (
            "export.xsf",
            f"this would be {values:.1e} values, and {MOST_VALUES:.1e} is the limit. "
            "Choose fewer functions, fewer cells or a larger spacing.",
        )
