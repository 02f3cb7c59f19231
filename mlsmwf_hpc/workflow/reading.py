"""From the deck to the problem, with every check that needs no long work."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlsmwf_hpc.deck.load import load_deck
from mlsmwf_hpc.deck.rules import Faults, common_faults, common_notices, refuse
from mlsmwf_hpc.deck.source_keys import PlaneWaves, TightBinding
from mlsmwf_hpc.workflow.functions import MOST_VALUES, Box
from mlsmwf_hpc.workflow.kinds.moment_file import read_moment_file_problem
from mlsmwf_hpc.workflow.kinds.planewave_input import read_planewave_problem
from mlsmwf_hpc.workflow.kinds.tight_binding_input import read_tight_binding_problem
from mlsmwf_hpc.workflow.problem import Problem
from mlsmwf_hpc.workflow.ranges import USUAL_WINDOW, size_faults


def read_problem(path: Path, overrides: Sequence[str] = ()) -> Problem:
    deck = load_deck(path, overrides)
    refuse(deck, common_faults(deck))
    source = deck.settings.source
    problem: Problem
    if isinstance(source, PlaneWaves):
        problem = read_planewave_problem(deck, source)
    elif isinstance(source, TightBinding):
        problem = read_tight_binding_problem(deck, source)
    else:
        problem = read_moment_file_problem(deck, source)
    refuse(deck, (*_property_faults(problem), *_export_faults(problem)))
    return replace(problem, notices=[*problem.notices, *common_notices(deck)])


def _property_faults(problem: Problem) -> Faults:
    """Properties that this source cannot give."""
    outline, properties = problem.outline, problem.deck.settings.properties
    for name, settings in properties.sums.items():
        if settings.fermi_energy is None and outline.electrons is None and outline.fermi_level is None:
            yield f"properties.{name}", "this needs a Fermi level. Give source.electrons or source.fermi_energy."
    yield from size_faults(properties, USUAL_WINDOW)

    needs = {
        "ahc.velocity": ("velocity", properties.ahc and properties.ahc.velocity == "direct"),
        "bands.colour": ("pauli", properties.bands and properties.bands.colour != "axis"),
        "spin": ("pauli", properties.spin and outline.spin != "collinear"),
        "torque": ("torque", properties.torque),
        "anisotropy": ("torque", properties.anisotropy),
    }
    for key, (operator, is_needed) in needs.items():
        if is_needed and operator not in outline.operators:
            lacks_spinors = operator != "velocity" and outline.spin != "spinor"
            lack = f"spinors, and the source's spin is '{outline.spin}'" if lacks_spinors else f"the dataset {operator}"
            yield f"properties.{key}", f"this needs {lack}."
    if properties.ahc and properties.ahc.velocity == "berry" and outline.poles > 1:
        yield "properties.ahc.velocity", "'berry' holds for one pole only. Use first_moment or direct."
    if properties.anisotropy and outline.axis is not None:
        end = np.array(properties.anisotropy.to)
        if np.linalg.norm(np.cross(outline.axis, end)) < 1e-4 * np.linalg.norm(end):
            yield (
                "properties.anisotropy.to",
                "it is parallel to the magnetisation axis, so it defines no plane to turn in.",
            )


def _export_faults(problem: Problem) -> Faults:
    if (xsf := problem.deck.settings.export.xsf) is None:
        return
    count = problem.outline.channels * problem.outline.functions
    if max(xsf.functions or [0]) > count:
        yield "export.xsf.functions", f"there are only {count} functions."
    elif (values := Box.of(problem, xsf).values) > MOST_VALUES:
        yield (
            "export.xsf",
            f"this would be {values:.1e} values, and {MOST_VALUES:.1e} is the limit. "
            "Choose fewer functions, fewer cells or a larger spacing.",
        )
