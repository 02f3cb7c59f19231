"""The stages from a source to its real-space model. Each runs, or is loaded, only when something needs it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.occupied import SUMS, Totals
from mlsmwf_hpc.runtime.checkpoints import Plan
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.sources.shared.adapter import Adapter
from mlsmwf_hpc.sources.shared.problem import GroundState
from mlsmwf_hpc.sources.wannier90.origin import origin_warnings
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.wannier.guides import place_centres
from mlsmwf_hpc.wannier.share import Share
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.workflow.gauge import GaugeOutput, compute_gauge
from mlsmwf_hpc.workflow.imported_gauge import read_gauge
from mlsmwf_hpc.workflow.inspection import coarse_fermi_level, examine_states
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import ModelOutput, compute_model, counted_level, crystal_model, dressed
from mlsmwf_hpc.workflow.overlaps import compute_overlaps, overlap_stage_names
from mlsmwf_hpc.workflow.recorder import Recorder
from mlsmwf_hpc.workflow.reference_bands import ReferenceBands, compute_direct_bands
from mlsmwf_hpc.workflow.shares import RankShare, on_idle_cores

T = TypeVar("T")


class Construction:
    """All ranks must ask for the same things in the same order. The large ones exist on rank 0 alone."""

    def __init__(self, job: Job, plan: Plan, ground: GroundState, recorder: Recorder) -> None:
        self._timed = recorder.timed
        self._job, self._plan, self._ground = job, plan, ground

    @cached_property
    def source(self) -> Adapter:
        return self._job.problem.source(self._ground)

    @cached_property
    def states(self) -> list[MeshStates]:
        def of_channel(channel: int, name: str) -> Any:
            job, stage = self._job, self._plan[name]
            if job.problem.has_stored_states:
                read = partial(job.problem.read_states, job.log, channel)
                return job.on_root(stage, lambda: job.world.only_root(read))
            return self._job.gathered(stage, lambda: compute_overlaps(self._job, stage, self.source, channel))

        with self._timed("overlaps"):
            return [of_channel(*pair) for pair in enumerate(overlap_stage_names(self._job.problem.header))]

    @cached_property
    def _file_warnings(self) -> list[str] | None:
        """On rank 0. Files that do not belong together are refused here."""
        states = self.states
        return self._job.world.only_root(lambda: examine_states(self._job.problem, states))

    @cached_property
    def direct(self) -> ReferenceBands:
        if "direct" not in self._plan:
            return ReferenceBands.without_points(self._job.problem.header)
        stage = self._plan["direct"]
        with self._timed("direct"):
            direct: Any = self._job.gathered(stage, lambda: compute_direct_bands(self._job, stage, self.source))
        return direct

    @cached_property
    def gauges(self) -> GaugeOutput:
        job, stage, states = self._job, self._plan["gauge"], self.states

        @self._timed("gauge")
        def find() -> GaugeOutput | None:
            if job.problem.gauge_files:
                return self._on_root(lambda share: read_gauge(job.problem, job.log, share, states))
            level = job.world.from_root(lambda: self.fermi_level) or 0.0
            if job.problem.deck.settings.run.minimise_on == "all":
                return compute_gauge(job, stage, RankShare(job.world, self._stencil), states, level)
            return self._on_root(
                lambda share: compute_gauge(replace(job, world=World.alone()), stage, share, states, level)
            )

        gauges: Any = job.on_root(stage, find)
        if job.world.from_root(lambda: gauges.digests != [own.digest for own in states]):
            job.log.line("  The overlaps have been computed anew since then, so the gauge is found again.")
            job.world.only_root(job.checkpoints.path(stage).unlink)
            gauges = job.on_root(stage, find)
        placed: Any = job.world.only_root(lambda: self._beside_sites(gauges))
        return placed

    @cached_property
    def model(self) -> CrystalModel:
        """On all ranks."""
        job, problem = self._job, self._job.problem
        if problem.wannier is None:
            channels = [problem.exact_model(self._ground)]
            return crystal_model(problem, ModelOutput(channels, self._ground.fermi_level, Totals(np.zeros(SUMS)), None))

        def build() -> ModelOutput | None:
            warnings, parts = self._file_warnings, (self.states, self.gauges, self.direct)
            with self._timed("model"):
                built = self._on_root(lambda share: compute_model(problem, share, *parts, self.fermi_level))
            return built and replace(built, file_warnings=warnings or None)

        stored = job.everywhere(self._plan["model"], build)
        output = crystal_model(problem, stored)
        for warning in (*(stored.file_warnings or ()), *origin_warnings(problem, output.channels)):
            job.log.warning(warning)
        if problem.late_self_energy:
            output = dressed(output, problem.late_self_energy)
        is_rough = self._ground.fermi_level is None or problem.late_self_energy
        if is_rough and problem.header.electrons is not None:
            level = job.world.from_root(lambda: counted_level(output, problem.header))
            job.log.item("Fermi level", f"{level / EV:.4f} eV, from the electron count")
            output = output.with_level(level)
        return output

    @cached_property
    def fermi_level(self) -> float | None:
        """On rank 0, once the states are there."""
        return coarse_fermi_level(self._job.problem.header, self.states, self._ground.fermi_level)

    def _beside_sites(self, gauges: GaugeOutput) -> GaugeOutput:
        """The same gauges, with each centre on the branch that lies beside its trial orbital or the atoms."""
        problem, placed = self._job.problem, []
        if problem.wannier_defaults.knows_centres and not problem.gauge_files:
            return gauges
        for channel, gauge in enumerate(gauges.channels):
            sites = problem.of_channel(channel).wannier_defaults.sites
            sites = problem.header.trials.centres if sites is None else sites
            centres = place_centres(problem.header.crystal.lattice, self._stencil.mesh, gauge.spread.centres, sites)
            placed.append(replace(gauge, spread=replace(gauge.spread, centres=centres)))
        return replace(gauges, channels=placed)

    @property
    def _stencil(self) -> Stencil:
        assert self._job.problem.header.stencil is not None
        return self._job.problem.header.stencil

    def _on_root(self, work: Callable[[Share], T]) -> T | None:
        def with_threads() -> T:
            with on_idle_cores(self._job.world, self._stencil) as share:
                return work(share)

        return self._job.world.only_root(with_threads)
