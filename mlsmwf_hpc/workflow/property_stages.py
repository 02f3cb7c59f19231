"""Computing and reporting properties of a finished model, with or without checkpoints and an output folder."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from mlsmwf_hpc.deck.requests import Faults, inside
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.output.report import Report
from mlsmwf_hpc.properties.shared.base import AxisOutputs, AxisScan, Property
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.workflow.fermi_levels import FermiLevels
from mlsmwf_hpc.workflow.recorder import Recorder
from mlsmwf_hpc.workflow.stages import Stages


def late_faults(properties: Mapping[str, Property], model: CrystalModel) -> Faults:
    """The faults of the properties' keys that only the finished model shows."""
    for name, settings in properties.items():
        yield from inside(f"properties.{name}", settings.late_faults(model))


def run_properties(
    properties: Mapping[str, Property],
    model: CrystalModel,
    stages: Stages,
    recorder: Recorder,
    scan_axis: Callable[[AxisScan], AxisOutputs],
) -> None:
    """Compute each property at the Fermi level that it needs, and hand its report to the recorder on rank 0.

    All ranks call it. `scan_axis` computes a property that turns the moment, for which one model is not enough.
    """
    levels = FermiLevels(properties.values(), model, stages, recorder)
    for name, settings in properties.items():
        at_level = model if isinstance(settings, AxisScan) else levels.model_for(settings)
        with recorder.section(name, settings.title):
            if isinstance(settings, AxisScan):
                output = scan_axis(settings)
            else:
                output = stages.run(name, partial(settings.compute, at_level))
            stages.ranks.only_root(partial(_report, settings, at_level, output, recorder, stages.log))


def _report(settings: Property, model: CrystalModel, output: Any, recorder: Recorder, log: Messages) -> None:
    report = Report(settings.name, settings.results, log)
    settings.report(model, output, report)
    recorder.add(report, settings.drawer(report.results))
    settings.warn(model, output, log)
