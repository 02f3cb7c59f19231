"""Computing and reporting properties of a finished model, with or without checkpoints and an output folder."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.deck.requests import Faults, inside
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.output.report import Report
from mlsmwf_hpc.properties.shared.base import AxisOutputs, AxisScan, Property
from mlsmwf_hpc.properties.shared.broadening import log_scattering
from mlsmwf_hpc.properties.shared.direct_states import DirectStates, ShowsDirectStates
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.workflow.fermi_levels import FermiLevels
from mlsmwf_hpc.workflow.recorder import Recorder
from mlsmwf_hpc.workflow.stages import Stages


def late_faults(properties: Mapping[str, Property], model: CrystalModel) -> Faults:
    """The faults of the properties' keys that only the finished model shows."""
    for name, settings in properties.items():
        yield from inside(f"properties.{name}", [*settings.orbital_faults(model), *settings.late_faults(model)])


def run_properties(
    properties: Mapping[str, Property],
    model: CrystalModel,
    stages: Stages,
    recorder: Recorder,
    scan_axis: Callable[[AxisScan], AxisOutputs],
    direct_states: Callable[[Real], DirectStates | None],
) -> None:
    """Compute each property at the Fermi level that it needs, and hand its report to the recorder on rank 0.

    All ranks call it. `scan_axis` computes a property that turns the moment, for which one model is not enough.
    `direct_states` gives the source's own states at fractional points (k, 3), if it has them.
    """
    levels = FermiLevels(properties.values(), model, stages, recorder)
    for name, settings in properties.items():
        at_level = model if isinstance(settings, AxisScan) else levels.model_for(settings)
        with recorder.section(name, settings.title):
            if isinstance(settings, AxisScan):
                output = scan_axis(settings)
            else:
                output = stages.run(name, partial(settings.compute, at_level))
            direct = None
            if isinstance(settings, ShowsDirectStates):
                direct = direct_states(stages.ranks.from_root(partial(settings.direct_k_points, output)))
            stages.ranks.only_root(partial(_report, settings, at_level, output, direct, recorder, stages.log))


def _report(
    settings: Property, model: CrystalModel, output: Any, direct: DirectStates | None, recorder: Recorder, log: Messages
) -> None:
    report = Report(settings.name, settings.results, log)
    log_scattering(settings, log)
    settings.report(model, output, report)
    if direct and isinstance(settings, ShowsDirectStates):
        settings.report_direct(output, direct, report)
    recorder.add(report, settings.drawer(report.results))
    settings.warn(model, output, log)
