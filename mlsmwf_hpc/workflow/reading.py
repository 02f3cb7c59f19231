"""From the deck to the problem, with every check that needs no long work."""

from collections.abc import Sequence
from pathlib import Path

from mlsmwf_hpc.crystal.neighbour_shells import shell_stencil
from mlsmwf_hpc.crystal.stencil import same_steps
from mlsmwf_hpc.deck.requests import Faults, inside
from mlsmwf_hpc.deck.rules import refuse
from mlsmwf_hpc.exports.xsf import MOST_VALUES, Box
from mlsmwf_hpc.sources.shared.capabilities import GivesWavefunctions
from mlsmwf_hpc.sources.shared.from_deck import read_source
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.sources.shared.registry import only_for_sources
from mlsmwf_hpc.workflow.schema import read_deck, requested


def read_problem(path: Path, overrides: Sequence[str] = ()) -> Problem:
    problem = read_source(read_deck(path, overrides))
    refuse(problem.deck, (*_property_faults(problem), *_export_faults(problem)))
    return problem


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
    if not isinstance(problem, GivesWavefunctions):
        yield "export.xsf", only_for_sources(GivesWavefunctions)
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
