"""The needs of the stages up to the real-space model, and of the exports."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.exports.shared.base import BuiltSizes
from mlsmwf_hpc.exports.shared.registry import requested_exports
from mlsmwf_hpc.interpolation.memory import ModelSize
from mlsmwf_hpc.needs import COMPLEX, STATES_KEPT, Need
from mlsmwf_hpc.properties.shared.base import AxisScan
from mlsmwf_hpc.sources.shared.capabilities import (
    HasExactModel,
    SelfConsistent,
    StoresStates,
    UnfoldsStates,
)
from mlsmwf_hpc.sources.shared.finished import leads_to_model
from mlsmwf_hpc.sources.shared.problem import Footprint, Problem
from mlsmwf_hpc.wannier.descent import MEMORY
from mlsmwf_hpc.wannier.search import MOST_STARTS, PATIENCE
from mlsmwf_hpc.workflow.needs.shells import shells_need
from mlsmwf_hpc.workflow.overlaps import overlap_stage_names, stars_of
from mlsmwf_hpc.workflow.schema import requested

# The dictionary and the arrays' headers of one k-point.
ROW_BYTES = 3000
# The points that a minimisation holds: its history, its trial steps and the ends of earlier descents.
DESCENT_POINTS = 2 * MEMORY + 8
# Replicas add to the R vectors of the mesh: a fifth on 8³ points, more on coarser meshes or with many centres.
CELLS_PER_POINT = 1.4
# The operators that every model has: H, the weight, the first moment, the polarization and the position.
COMMON_OPERATORS = 7
# Of a plane that R vectors fill only sparsely, about so much lies on pages that are written to.
RESIDENT_SHARE = 0.3


def model_size(problem: Problem) -> ModelSize:
    """The dimensions that the problem's real-space model will have."""
    header, stencil = problem.header, problem.header.stencil
    source = problem.footprint()
    cells = CELLS_PER_POINT * stencil.mesh.size if stencil else source.cells
    functions = problem.functions
    # The orbitals' amplitudes lie on the mesh, and their replicas take a byte for each element.
    amplitudes = (1 / CELLS_PER_POINT / header.poles + 1 / COMPLEX) * (header.functions / max(functions, 1)) ** 2
    return ModelSize(
        channels=header.channels,
        functions=functions,
        cells=cells,
        plane=max(cells ** (2 / 3), 0 if stencil else RESIDENT_SHARE * source.plane_cells),
        operators=COMMON_OPERATORS + 3 * len(set(header.operators) - {"position"}) + amplitudes * bool(stencil),
        keys=written_keys(problem, "wannier.mesh", *source.orbital_keys, "moments.poles", "moments.shells"),
        sample_bands=problem.sample_bands,
    )


def written_keys(problem: Problem, *keys: str) -> tuple[str, ...]:
    """The keys among these that the deck gives, and that a remedy can therefore name."""
    return tuple(key for key in keys if key in problem.deck.lines)


@dataclass(frozen=True)
class ConstructionNeeds:
    """The needs of each step up to the exports, in order. `stored` names the plan's stages that are finished."""

    problem: Problem
    model: ModelSize
    ranks: int
    stored: Collection[str]

    def __iter__(self) -> Iterator[Need]:
        problem, source = self.problem, self._source
        # Hoppings bring H and the position.
        held = 4 * COMPLEX * source.cells * problem.header.basis_states**2
        parsing = 0 if isinstance(problem, StoresStates) else COMPLEX * source.reading
        assembling = (6.5 if problem.header.spin == "spinor" else 3.6) * held
        yield Need("reading the input", (), max(parsing, assembling), held, kept_on_root=held, kept_on_others=held)
        if isinstance(problem, SelfConsistent) and problem.scf_stage():
            need = problem.scf_need(self.ranks)
            need = replace(need, keys=written_keys(problem, *need.keys))
            yield replace(need, root=0, other=0, idle=0, is_stored=True) if "scf" in self.stored else need
        if not leads_to_model(problem):
            return
        if problem.header.stencil:
            yield from self._on_mesh("")
        whole = self._bare if problem.shells else self.model.whole
        building = COMPLEX * source.workspace / 2 if isinstance(problem, HasExactModel) else 0
        yield Need(
            "the model",
            self.model.keys,
            root=whole + building + self._loaded_states,
            other=whole + building,
            kept_on_root=whole,
            kept_on_others=whole,
            files=self.model.whole * problem.has_energies,
            names=("model.h5",),
        )
        if problem.shells:
            yield shells_need(problem, self.model, "shells" in self.stored, self._loaded_states)
        yield from self._exports()

    def turned_axes(self) -> Iterator[Need]:
        """The needs of the properties that build a model for each further direction of the moment."""
        for name, settings in requested(self.problem.deck).items():
            if isinstance(settings, AxisScan):
                yield from self._turned_axes(f"properties.{name}", len(settings.turns(self.problem.material)))

    def _turned_axes(self, key: str, count: int) -> Iterator[Need]:
        problem = self.problem
        done = sum(name.startswith("model at ") for name in self.stored)
        # The model of the last axis is still there while the next is built.
        last = 2 * self.model.whole + count * COMPLEX * self._source.cells * problem.header.basis_states**2
        yield Need(key, self.model.keys, last + self.model.whole / 3, last + self.model.whole / 3)
        for need in self._on_mesh(" at another axis") if problem.header.stencil else ():
            yield Need(need.step, (), checkpoint=done * need.checkpoint, is_stored=True)
            if missing := count - 1 - done:
                yield replace(
                    need,
                    keys=(*need.keys, f"{key}.count"),
                    root=need.root + self.model.whole,
                    other=need.other + self.model.whole,
                    checkpoint=missing * need.checkpoint,
                )

    def _on_mesh(self, axis: str) -> Iterator[Need]:
        """A stage runs only if neither it nor all that are built on it are stored."""
        problem, header, ranks, source = self.problem, self.problem.header, self.ranks, self._source
        points, pairs, channels = self._stencil.mesh.size, len(self._stencil.steps), header.channels
        keys = written_keys(problem, "wannier.mesh", *self._basis_keys, *source.orbital_keys)
        has_model = "model" + axis in self.stored
        exports = requested_exports(problem.deck)
        is_spared = has_model and not any(export.needs_states for export in exports)
        has_states = is_spared or all(name + axis in self.stored for name in overlap_stage_names(header))
        needs_gauge = any(export.needs_gauge or (problem.shells and export.needs_states) for export in exports)
        has_gauge = "gauge" + axis in self.stored or (has_model and not needs_gauge)
        states, share = self._states, ceil(points / ranks)

        parents, row = len(stars_of(problem).parents), COMPLEX * (source.functions + self._point_matrices) + ROW_BYTES
        # A rank needs the parents of its points and of their neighbours. These lie in three planes at least.
        needed = min(
            parents, share * (1 + pairs) if isinstance(problem, UnfoldsStates) else share + 2 * points ** (2 / 3)
        )
        solving = COMPLEX * source.workspace + needed * row + share / points * states / channels
        root = max(solving + states * (1 - 1 / channels), states * (1 + (ranks > 1) / ranks / channels))
        other, passing = solving, parents * row
        # The check off the mesh solves k-points too.
        solved = max(parents, len(header.check_points))
        idle = COMPLEX * source.solver * max(1 - solved / ranks, 0) + needed * row * max(1 - points / ranks, 0)
        if isinstance(problem, StoresStates):
            root, other, idle, passing = max(COMPLEX * source.reading, states), 0, 0, 0
        if has_states:
            root, other, idle = 0, 0, 0
        yield Need(
            "the overlaps" + axis,
            keys,
            root,
            other,
            idle=idle,
            checkpoint=states,
            passing=passing,
            is_stored=has_states,
        )

        unitaries = COMPLEX * points * header.functions**2
        gauge = COMPLEX * points * header.states * header.functions
        # About half as many states as there are functions are frozen.
        free = (header.states - header.functions / 2) * (header.states > header.functions)
        disentangling = COMPLEX * points * free * ((pairs + 1) * free + DESCENT_POINTS * header.functions / 2)
        localising = (DESCENT_POINTS + 2 * pairs) * unitaries
        # Where no symmetry is kept, further starts may follow. Their ends are held until the stage is done.
        is_symmetric = len(header.symmetry) > 1 and problem.wannier and problem.wannier.symmetry
        ends = 0 if is_symmetric else channels * MOST_STARTS * unitaries
        subspaces = 0 if is_symmetric or not free else PATIENCE * gauge
        minimising = max(disentangling, localising) + (channels + 1) * gauge + ends + subspaces
        root, other = states + minimising, 0
        if problem.deck.settings.run.minimise_on == "all":
            root, other = states + minimising / ranks, (minimising + states / channels) / ranks
        yield Need(
            "the gauge" + axis,
            keys,
            root * (not has_gauge),
            other * (not has_gauge),
            checkpoint=channels * gauge,
            passing=(STATES_KEPT + 1) * (DESCENT_POINTS * unitaries + ends),
            is_stored=has_gauge,
        )

        checks = len(header.check_points) * channels * (2 * header.poles - 1) * COMPLEX * header.basis_states**2
        one_pole = self._bare
        building = states + channels * gauge + 2 * checks + one_pole * (1 + 0.8 / channels) + pairs * unitaries
        yield Need(
            "building the model" + axis,
            keys,
            building * (not has_model),
            checkpoint=one_pole + checks,
            is_stored=has_model,
        )

    def _exports(self) -> Iterator[Need]:
        problem = self.problem
        sizes = BuiltSizes(
            model=self.model,
            states=self._states if problem.header.stencil else 0,
            loaded_states=self._loaded_states,
            workspace=COMPLEX * self._source.workspace,
            keys=written_keys(problem, "wannier.mesh", *self._basis_keys),
            stored=self.stored,
        )
        return (export.cost(problem, sizes) for export in requested_exports(problem.deck))

    @property
    def _bare(self) -> float:
        """The bytes of the model without a late self-energy or shells."""
        return self.model.whole * (self.problem.header.functions / max(self.model.functions, 1)) ** 2

    @property
    def _basis_keys(self) -> tuple[str, ...]:
        return *self._source.basis_keys, "moments.poles"

    @cached_property
    def _source(self) -> Footprint:
        return self.problem.footprint()

    @property
    def _stencil(self) -> Stencil:
        assert self.problem.header.stencil is not None
        return self.problem.header.stencil

    @property
    def _point_matrices(self) -> int:
        """The number of elements that `MeshStates` has at one k-point, without the overlaps."""
        header = self.problem.header
        in_basis = 2 + isinstance(self.problem, UnfoldsStates) + 3 * len(header.operators)
        return header.states * (header.states + header.functions) + in_basis * header.basis_states**2

    @property
    def _states(self) -> float:
        """The bytes of the `MeshStates` of all channels."""
        header, stencil = self.problem.header, self._stencil
        elements = len(stencil.steps) * header.states**2 + self._point_matrices
        return COMPLEX * header.channels * stencil.mesh.size * elements

    @property
    def _loaded_states(self) -> float:
        """What rank 0 still holds of the states when the model is there."""
        return self._states if self.problem.header.stencil and "model" not in self.stored else 0
