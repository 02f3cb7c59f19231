"""The Wannier functions in real space. The Bloch functions are not stored, so the ranks compute them again."""

from dataclasses import dataclass
from math import ceil, prod

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.crystal.mesh import Mesh, Shape
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.sections import Key, Section, key, values_for
from mlsmwf_hpc.deck.values import MeshShape
from mlsmwf_hpc.exports.shared.base import BuiltModel, BuiltSizes, Export
from mlsmwf_hpc.formats.xsf import write_xsf
from mlsmwf_hpc.needs import COMPLEX, REAL, STATES_KEPT, Need
from mlsmwf_hpc.output.ownership import OutputFolder
from mlsmwf_hpc.output.report import OutputFile, Report, Result
from mlsmwf_hpc.protocols import Work
from mlsmwf_hpc.runtime.checkpoints import Plan, Stage
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.work import StageWork
from mlsmwf_hpc.sources.shared.adapter import WavefunctionAdapter
from mlsmwf_hpc.sources.shared.capabilities import (
    GivesWavefunctions,
)
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.sources.shared.registry import only_for_sources
from mlsmwf_hpc.units import ANGSTROM

USUAL_SPACING = 0.3  # bohr
MOST_GRID_VALUES = 2**26
FUNCTION_FOLDER = "functions"
# Raise it when a correction changes the stage's output, so that stored ones are no longer reused.
STAGE, REVISION = "functions", 1
# The text of one value in a file.
XSF_BYTES = 12.5
# Complex copies of the boxes while they are summed, on rank 0 and on the others.
BOX_COPIES = (4, 3)


@dataclass(frozen=True)
class FunctionsOutput:
    """The chosen Wannier functions on their grids, as their stage stores them."""

    corners: Real
    """The fractional position (function, 3) at which each box begins."""
    amplitudes: Real
    """(function, P, n1, n2, n3) in bohr^(−3/2): the modulus over both spins, with the sign of the larger one."""


@dataclass(frozen=True)
class XsfExport(Export):
    """The Wannier functions on a grid in real space, with a file for each function and pole component."""

    name, place, meaning = "xsf", 40, "From plane waves, the Wannier functions in real space, by component."
    results = (
        Result("functions", "The numbers of the functions that were written."),
        Result("norms", "`[function][component]`: the norm inside the box."),
    )
    files = (
        OutputFile(
            f"{FUNCTION_FOLDER}/wNNN_COMPONENT.xsf",
            "A Wannier function's `physical` or `auxiliary` component, for XCrySDen or VESTA. The value is the modulus "
            "over both spins in Å^(−3/2), with the sign of the larger spin.",
        ),
    )
    file_pattern, is_kept = rf"{FUNCTION_FOLDER}/w\d+_\w+\.xsf", False
    needs_states = needs_gauge = True

    functions: tuple[int, ...] | None = key(
        read.list_of(read.integer(1, 100_000)), "A list of their numbers in the log. Without it, all.", None
    )
    cells: MeshShape = key(
        read.mesh(100, 1e4), "The size of the box around each centre, in cells, up to `wannier.mesh`.", "[3, 3, 3]"
    )
    spacing: float | None = key(
        read.positive(read.number), "The largest distance between grid points. Without it, 0.3 bohr.", None
    )

    @classmethod
    def deck_key(cls) -> Key:
        return Key(Section(cls), cls.meaning, None)

    def faults(self, problem: Problem) -> Faults:
        count = problem.header.channels * problem.header.functions
        if not isinstance(problem, GivesWavefunctions):
            yield "export.xsf", only_for_sources(GivesWavefunctions)
        elif problem.header.stencil is None:
            yield from super().faults(problem)
        elif problem.is_provisional:
            return
        elif max(self.functions or [0]) > count:
            yield "export.xsf.functions", f"there are only {count} functions."
        elif (values := Box.of(problem, self).values) > MOST_GRID_VALUES:
            yield (
                "export.xsf",
                f"this would be {values:.1e} values, and {MOST_GRID_VALUES:.1e} is the limit. "
                "Choose fewer functions, fewer cells or a larger spacing.",
            )

    def stage(self, plan: Plan) -> Stage[FunctionsOutput]:
        return Stage(STAGE, FunctionsOutput, (STAGE, REVISION, plan["gauge"], values_for(self, "compute")))

    def file_names(self, problem: Problem) -> list[str]:
        components = ("physical", *problem.header.auxiliaries)
        return [_file_name(number, component) for number in Box.of(problem, self).numbers for component in components]

    def gather(self, problem: Problem, built: BuiltModel, runner: Runner, plan: Plan) -> FunctionsOutput | None:
        def compute() -> FunctionsOutput:
            gauges = built.gauges
            # A partial sum fits only the phases of the states that it was begun with.
            work = StageWork(runner, plan[STAGE], runner.world.from_root(lambda: gauges.digests))
            return _functions_in_boxes(problem.header, Box.of(problem, self), built, work)

        return runner.on_root(plan[STAGE], compute)

    def write(self, problem: Problem, gathered: FunctionsOutput, folder: OutputFolder, report: Report) -> None:
        header, box, lattice = problem.header, Box.of(problem, self), problem.header.crystal.lattice
        steps = lattice.vectors / np.array(box.grid)[:, None]
        numbers = report.log.progress(box.numbers, ".xsf")
        for number, corner, amplitudes in zip(numbers, gathered.corners, gathered.amplitudes, strict=True):
            for component, values in zip(("physical", *header.auxiliaries), amplitudes, strict=True):
                title = f"Function {number + 1}, {component} component, in 1/sqrt(Angstrom^3)"
                with folder.writing(_file_name(number, component)) as (draft,):
                    write_xsf(draft, title, header.crystal, corner @ lattice.vectors, steps, values * ANGSTROM**1.5)
        norms = np.sum(gathered.amplitudes**2, axis=(2, 3, 4)) * lattice.volume / prod(box.grid)
        report.add(functions=np.add(box.numbers, 1), norms=norms)
        report.log.item("functions", f"{len(box.numbers) * header.poles} files in {folder.path / FUNCTION_FOLDER}")
        report.log.item("norm inside the box", f"{norms.sum(axis=1).min():.4f} to {norms.sum(axis=1).max():.4f}")
        if problem.shells:
            report.log.line("  These are the physical functions. The shells' auxiliary orbitals have no shape.")

    def cost(self, problem: Problem, sizes: BuiltSizes) -> Need:
        box, is_stored = Box.of(problem, self), STAGE in sizes.stored
        amplitudes, in_channel = box.values / box.components[1], box.values / problem.header.channels
        on_root, on_others = (
            (COMPLEX * copies * in_channel + sizes.workspace) * (not is_stored) for copies in BOX_COPIES
        )
        return Need(
            "export.xsf",
            ("export.xsf.functions", "export.xsf.cells"),
            sizes.states + max(on_root, 2 * REAL * amplitudes),
            on_others,
            checkpoint=REAL * amplitudes,
            passing=(STATES_KEPT + 1) * COMPLEX * box.values,
            files=XSF_BYTES * amplitudes,
            names=(f"{FUNCTION_FOLDER}/*.xsf",),
            is_stored=is_stored,
        )


@dataclass(frozen=True)
class Box:
    """A grid over some cells around the centre of each chosen function."""

    numbers: list[int]
    """The numbers of the functions, counted from 0 through all channels."""
    cells: Shape
    grid: Shape
    """Points per cell."""
    components: tuple[int, int]
    """The number of pole components, and that of spin components."""

    @classmethod
    def of(cls, problem: Problem, settings: XsfExport) -> "Box":
        """The box that the keys of the export ask for."""
        header, structure = problem.header, problem.deck.settings.structure
        assert header.stencil is not None and structure is not None
        spacing = settings.spacing * structure.length_unit if settings.spacing else USUAL_SPACING
        lengths = np.linalg.norm(header.crystal.lattice.vectors, axis=1).tolist()
        n1, n2, n3 = (max(2, ceil(min(length / spacing, MOST_GRID_VALUES))) for length in lengths)
        # The functions repeat with the supercell of the mesh.
        c1, c2, c3 = map(min, settings.cells, header.stencil.mesh.shape)
        numbers = sorted(set(settings.functions or range(1, header.channels * header.functions + 1)))
        return cls([n - 1 for n in numbers], (c1, c2, c3), (n1, n2, n3), (header.poles, 1 + (header.spin == "spinor")))

    @property
    def values(self) -> int:
        """The number of complex values in the boxes of all functions."""
        return len(self.numbers) * prod((*self.components, *self.cells, *self.grid))


def _functions_in_boxes(header: Header, box: Box, built: BuiltModel, work: Work) -> FunctionsOutput:
    """Sum the Bloch functions of all stars of the mesh into the chosen Wannier functions. All ranks call it."""
    states, gauges, adapter, stars = built.states, built.gauges, built.adapter, built.stars
    assert isinstance(adapter, WavefunctionAdapter) and header.stencil is not None
    points = header.stencil.points()

    def chosen_in(channel: int) -> tuple[Complex, Complex, Real]:
        """The anchors, the functions (k, N, function × P) in the source's basis, and their boxes' corners."""
        chosen = [n % header.functions for n in box.numbers if n // header.functions == channel]
        gauge = gauges.channels[channel]
        mixtures = (states[channel].vectors @ gauge.matrices[:, None][..., chosen]).transpose(0, 2, 3, 1)
        corners = gauge.spread.centres[chosen] @ np.linalg.inv(header.crystal.lattice.vectors) - np.array(box.cells) / 2
        return states[channel].anchors, mixtures.reshape(len(points), header.basis_states, -1), corners

    def of_channel(channel: int) -> tuple[Real, Real]:
        anchors, mixtures, corners = work.ranks.from_root(lambda: chosen_in(channel))
        starts, cells = corners.repeat(header.poles, axis=0), Mesh(box.cells).addresses()

        def of_star(place: int) -> Real:
            parent, star = stars.parents[place], np.flatnonzero(stars.places == place)
            functions, in_cell = adapter.restored(points[parent], channel, anchors[parent]), []
            for k in star:
                operation = stars.symmetry[stars.operations[k]]
                moved = functions if k == parent else adapter.moved(functions, operation, points[parent], points[k])
                in_cell.append(adapter.on_grid(moved, points[k], mixtures[k], starts, box.grid))
            return np.tensordot(np.exp(2j * np.pi * cells @ points[star].T) / len(points), in_cell, axes=1).view(float)

        zero = np.zeros((len(cells), len(starts), box.components[1], *box.grid), dtype=complex).view(float)
        values = work.add_up(zero, len(stars.parents), of_star, "real space").view(complex)
        values = values.reshape(*box.cells, len(corners), *box.components, *box.grid).transpose(
            3, 4, 5, 0, 6, 1, 7, 2, 8
        )
        shape = np.multiply(box.cells, box.grid)
        return corners, np.array([_signed_modulus(function.reshape(*box.components, *shape)) for function in values])

    parts = [of_channel(channel) for channel in sorted({n // header.functions for n in box.numbers})]
    return FunctionsOutput(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def _signed_modulus(function: Complex) -> Real:
    """The modulus (P, ...) of a function (P, spin, ...), signed after one phase has made it as real as it can be."""
    squares = np.abs(function) ** 2
    larger = function[:, np.moveaxis(squares, 1, 0).reshape(function.shape[1], -1).sum(axis=1).argmax()]
    real = (larger * np.exp(-0.5j * np.angle(np.sum(larger**2)))).real
    return np.copysign(np.sqrt(squares.sum(axis=1)), real * real.flat[np.abs(real).argmax()])


def _file_name(number: int, component: str) -> str:
    return f"{FUNCTION_FOLDER}/w{number + 1:03d}_{component.replace(' ', '')}.xsf"
