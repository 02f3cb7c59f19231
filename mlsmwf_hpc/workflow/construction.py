"""The stages from a source to its real-space model. Each runs, or is loaded, only when something needs it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from mlsmwf_hpc.crystal.stars import Stars
from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.exports.shared.base import BuiltModel
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.model_filling import counted_level, dressed
from mlsmwf_hpc.integration.occupied import SUMS, Totals
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.work import StageWork
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.sources.shared.adapter import Adapter
from mlsmwf_hpc.sources.shared.capabilities import ComputesMoments, HasExactModel, StoresStates
from mlsmwf_hpc.sources.shared.finished import FinishedProblem
from mlsmwf_hpc.sources.shared.problem import GroundState, Problem
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.wannier.gauge import GaugeOutput
from mlsmwf_hpc.wannier.guides import place_centres
from mlsmwf_hpc.wannier.reference_bands import ReferenceBands, direct_bands
from mlsmwf_hpc.wannier.share import Share
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.wannier.windows import Windows
from mlsmwf_hpc.workflow.gauge import compute_gauge, read_gauge
from mlsmwf_hpc.workflow.inspection import coarse_fermi_level, examine_states
from mlsmwf_hpc.workflow.model import ModelOutput, compute_model, crystal_model
from mlsmwf_hpc.workflow.overlaps import compute_overlaps, overlap_stage_names, stars_of
from mlsmwf_hpc.workflow.plan import plan_model, plan_shells
from mlsmwf_hpc.workflow.recorder import Recorder
from mlsmwf_hpc.workflow.shares import RankShare, on_idle_cores
from mlsmwf_hpc.workflow.shells import ShellsOutput, compute_shells
from mlsmwf_hpc.workflow.windows import chosen_windows

T = TypeVar("T")


class Construction(BuiltModel):
    """Builds the model of one problem from its ground state, and has its stages timed by the recorder.

    To build a model again with other settings, make another one. It reuses the stored stages that they share.
    """

    def __init__(self, problem: Problem, ground_state: GroundState, runner: Runner, recorder: Recorder) -> None:
        self._problem, self._ground_state, self._plan = problem, ground_state, plan_model(problem)[0]
        self._runner, self._world, self._timed = runner, runner.world, recorder.timed

    @cached_property
    def adapter(self) -> Adapter:
        assert isinstance(self._problem, ComputesMoments)
        return self._problem.adapter(self._ground_state)

    @cached_property
    def stars(self) -> Stars:
        return stars_of(self._problem)

    @cached_property
    def states(self) -> list[MeshStates]:
        problem, runner = self._problem, self._runner

        def of_channel(channel: int, name: str) -> Any:
            stage = self._plan[name]
            if isinstance(problem, StoresStates):
                read = partial(problem.read_states, runner.log, channel)
                return runner.on_root(stage, lambda: runner.world.only_root(read))
            return runner.gathered(
                stage, lambda: compute_overlaps(runner, stage, problem.header, self.stars, self.adapter, channel)
            )

        with self._timed("overlaps"):
            return [of_channel(*pair) for pair in enumerate(overlap_stage_names(problem.header))]

    @cached_property
    def direct(self) -> ReferenceBands:
        header, runner = self._problem.header, self._runner
        empty = ReferenceBands.without_points(header.channels, header.poles, header.basis_states)
        if (stage := self._plan.get("direct")) is None:
            return empty

        def compute() -> Any:
            runner.log.item(stage.name, f"{len(header.check_points)} k-points off the mesh")
            return direct_bands(header.check_points, self.adapter.moments, empty, StageWork(runner, stage))

        with self._timed("direct"):
            direct: Any = runner.gathered(stage, compute)
        return direct

    @cached_property
    def gauges(self) -> GaugeOutput:
        runner, stage, channels = self._runner, self._plan["gauge"], self.states
        gauges: Any = runner.on_root(stage, self._find_gauges)
        if self._world.from_root(lambda: gauges.digests != [states.digest for states in channels]):
            runner.log.line("  The overlaps have been computed anew since then, so the gauge is found again.")
            self._world.only_root(runner.checkpoints.path(stage).unlink)
            gauges = runner.on_root(stage, self._find_gauges)
        placed: Any = self._world.only_root(lambda: self._beside_sites(gauges))
        return placed

    @cached_property
    def model(self) -> CrystalModel:
        return self.shells.added_to(self._problem, self.bare_model) if self.shells else self.bare_model

    @cached_property
    def shells(self) -> ShellsOutput | None:
        """The filled shells on all ranks, if the problem has any."""
        if (stage := plan_shells(self._problem)) is None:
            return None
        bare, work = self.bare_model, partial(StageWork, self._runner, stage)
        return self._runner.everywhere(stage, lambda: compute_shells(self._problem, bare, work()))

    @cached_property
    def bare_model(self) -> CrystalModel:
        """The model without the shells, on all ranks."""
        problem, log = self._problem, self._runner.log
        if isinstance(problem, FinishedProblem):
            return problem.model
        if problem.wannier is None:
            assert isinstance(problem, HasExactModel)
            channels = [problem.exact_model(self._ground_state)]
            return crystal_model(
                problem, ModelOutput(channels, self._ground_state.fermi_level, Totals(np.zeros(SUMS)), None)
            )
        stored = self._runner.everywhere(self._plan["model"], self._build_model)
        model = crystal_model(problem, stored)
        on_model = problem.model_warnings(model.channels) if isinstance(problem, StoresStates) else []
        for warning in (*(stored.file_warnings or ()), *on_model):
            log.warning(warning)
        if problem.late_self_energy:
            model = dressed(model, problem.late_self_energy)
        is_rough = self._ground_state.fermi_level is None or problem.late_self_energy
        if is_rough and model.electrons is not None:
            level = self._world.from_root(lambda: counted_level(model, self._stencil.mesh))
            log.item("Fermi level", f"{level / EV:.4f} eV, from the electron count")
            model = model.with_level(level)
        return model

    @cached_property
    def fermi_level(self) -> float | None:
        return coarse_fermi_level(self._problem.header, self.states, self._ground_state.fermi_level)

    @cached_property
    def windows(self) -> Windows:
        return chosen_windows(self._problem, self.states, self.fermi_level or 0.0)

    def _find_gauges(self) -> GaugeOutput | None:
        problem, runner, stage, channels = self._problem, self._runner, self._plan["gauge"], self.states
        with self._timed("gauge"):
            if problem.gauge_files:
                return self._on_root(lambda share: read_gauge(problem, runner.log, share, channels))
            level = self._world.from_root(lambda: self.fermi_level) or 0.0
            if problem.deck.settings.run.minimise_on == "all":
                return compute_gauge(problem, runner, stage, RankShare(self._world, self._stencil), channels, level)
            return self._on_root(
                lambda share: compute_gauge(
                    problem, replace(runner, world=World.alone()), stage, share, channels, level
                )
            )

    def _build_model(self) -> ModelOutput | None:
        problem, channels = self._problem, self.states
        # Files that do not belong together are refused before the long work on the gauge.
        warnings = self._world.only_root(lambda: examine_states(problem, channels))
        gauges, direct = self.gauges, self.direct
        with self._timed("model"):
            built = self._on_root(
                lambda share: compute_model(problem, share, channels, gauges, direct, self.fermi_level)
            )
        return built and replace(built, file_warnings=warnings or None)

    def _beside_sites(self, gauges: GaugeOutput) -> GaugeOutput:
        """The same gauges, with each centre on the branch that lies beside its trial orbital or the atoms."""
        problem, placed = self._problem, []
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
        assert self._problem.header.stencil is not None
        return self._problem.header.stencil

    def _on_root(self, work: Callable[[Share], T]) -> T | None:
        def with_threads() -> T:
            with on_idle_cores(self._world, self._stencil) as share:
                return work(share)

        return self._world.only_root(with_threads)
