"""The Wannier functions in real space. The Bloch functions are not stored, so the ranks compute them again."""

from dataclasses import dataclass
from math import ceil, prod

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.crystal.mesh import Mesh, Shape
from mlsmwf_hpc.deck.schema import Xsf
from mlsmwf_hpc.formats.xsf import write_xsf
from mlsmwf_hpc.output.results import FUNCTION_FOLDER
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.sums import Sums
from mlsmwf_hpc.sources.planewave.adapter import PlaneWaveAdapter
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.units import ANGSTROM
from mlsmwf_hpc.workflow.construction import Construction
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.overlaps import stars_of

USUAL_SPACING = 0.3  # bohr
MOST_VALUES = 2**26


@dataclass(frozen=True)
class Box:
    """A grid over some cells around the centre of each chosen function."""

    numbers: list[int]
    """Of the functions, counted from 0 through all channels."""
    cells: Shape
    grid: Shape
    """Points per cell."""
    components: tuple[int, int]
    """Of the poles, and of the spin."""

    @classmethod
    def of(cls, problem: Problem, settings: Xsf) -> "Box":
        header, structure = problem.header, problem.deck.settings.structure
        assert header.stencil is not None and structure is not None
        spacing = settings.spacing * structure.length_unit if settings.spacing else USUAL_SPACING
        lengths = np.linalg.norm(header.crystal.lattice.vectors, axis=1).tolist()
        n1, n2, n3 = (max(2, ceil(min(length / spacing, MOST_VALUES))) for length in lengths)
        # The functions repeat with the supercell of the mesh.
        c1, c2, c3 = map(min, settings.cells, header.stencil.mesh.shape)
        numbers = sorted(set(settings.functions or range(1, header.channels * header.functions + 1)))
        return cls([n - 1 for n in numbers], (c1, c2, c3), (n1, n2, n3), (header.poles, 1 + (header.spin == "spinor")))

    @property
    def values(self) -> int:
        return len(self.numbers) * prod((*self.components, *self.cells, *self.grid))


@dataclass(frozen=True)
class FunctionsOutput:
    corners: Real
    """(function, 3), fractional."""
    amplitudes: Real
    """(function, P, n1, n2, n3) in bohr^(−3/2): the modulus over both spins, with the sign of the larger one."""


def compute_functions(
    job: Job, stage: Stage[FunctionsOutput], settings: Xsf, construction: Construction
) -> FunctionsOutput:
    header, box = job.problem.header, Box.of(job.problem, settings)
    states, gauges, source = construction.states, construction.gauges, construction.source
    assert isinstance(source, PlaneWaveAdapter) and header.stencil is not None
    points, stars = header.stencil.points(), stars_of(job.problem)
    # A partial sum fits only the phases of the states that it was begun with.
    digests = job.world.from_root(lambda: gauges.digests)
    sums = Sums(job, stage, digests)

    def chosen_in(channel: int) -> tuple[Complex, Complex, Real]:
        """The anchors, the functions (k, N, function × P) in the source's basis, and their boxes' corners."""
        own = [n % header.functions for n in box.numbers if n // header.functions == channel]
        gauge = gauges.channels[channel]
        mixtures = (states[channel].vectors @ gauge.matrices[:, None][..., own]).transpose(0, 2, 3, 1)
        corners = gauge.spread.centres[own] @ np.linalg.inv(header.crystal.lattice.vectors) - np.array(box.cells) / 2
        return states[channel].anchors, mixtures.reshape(len(points), header.basis_states, -1), corners

    def of_channel(channel: int) -> tuple[Real, Real]:
        anchors, mixtures, corners = job.world.from_root(lambda: chosen_in(channel))
        starts, cells = corners.repeat(header.poles, axis=0), Mesh(box.cells).addresses()

        def of_star(place: int) -> Real:
            parent, star = stars.parents[place], np.flatnonzero(stars.places == place)
            functions, in_cell = source.restored(points[parent], channel, anchors[parent]), []
            for k in star:
                operation = stars.symmetry[stars.operations[k]]
                own = functions if k == parent else source.moved(functions, operation, points[parent], points[k])
                in_cell.append(source.on_grid(own, points[k], mixtures[k], starts, box.grid))
            return np.tensordot(np.exp(2j * np.pi * cells @ points[star].T) / len(points), in_cell, axes=1).view(float)

        zero = np.zeros((len(cells), len(starts), box.components[1], *box.grid), dtype=complex).view(float)
        values = sums.add_up(zero, len(stars.parents), of_star, "real space").view(complex)
        values = values.reshape(*box.cells, len(corners), *box.components, *box.grid).transpose(
            3, 4, 5, 0, 6, 1, 7, 2, 8
        )
        shape = np.multiply(box.cells, box.grid)
        return corners, np.array([_signed_modulus(own.reshape(*box.components, *shape)) for own in values])

    parts = [of_channel(channel) for channel in sorted({n // header.functions for n in box.numbers})]
    return FunctionsOutput(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def _signed_modulus(function: Complex) -> Real:
    """(P, ...) of (P, spin, ...). One phase for all components makes the function as real as it can be."""
    squares = np.abs(function) ** 2
    larger = function[:, np.moveaxis(squares, 1, 0).reshape(function.shape[1], -1).sum(axis=1).argmax()]
    real = (larger * np.exp(-0.5j * np.angle(np.sum(larger**2)))).real
    return np.copysign(np.sqrt(squares.sum(axis=1)), real * real.flat[np.abs(real).argmax()])


def function_names(problem: Problem, settings: Xsf) -> list[str]:
    components = ("physical", *problem.header.auxiliaries)
    return [_file_name(number, component) for number in Box.of(problem, settings).numbers for component in components]


def _file_name(number: int, component: str) -> str:
    return f"{FUNCTION_FOLDER}/w{number + 1:03d}_{component.replace(' ', '')}.xsf"


def write_functions(job: Job, settings: Xsf, output: FunctionsOutput) -> None:
    header, box, folder = job.problem.header, Box.of(job.problem, settings), job.results.folder / FUNCTION_FOLDER
    lattice = header.crystal.lattice
    steps = lattice.vectors / np.array(box.grid)[:, None]
    for number, corner, amplitudes in zip(box.numbers, output.corners, output.amplitudes, strict=True):
        for component, values in zip(("physical", *header.auxiliaries), amplitudes, strict=True):
            title = f"Function {number + 1}, {component} component, in 1/sqrt(Angstrom^3)"
            with job.results.files.writing(_file_name(number, component)) as (draft,):
                write_xsf(draft, title, header.crystal, corner @ lattice.vectors, steps, values * ANGSTROM**1.5)
    norms = np.sum(output.amplitudes**2, axis=(2, 3, 4)) * lattice.volume / prod(box.grid)
    job.results.add_values("xsf", functions=np.add(box.numbers, 1), norms=norms)
    job.log.item("functions", f"{len(box.numbers) * header.poles} files in {folder}")
    job.log.item("norm inside the box", f"{norms.sum(axis=1).min():.4f} to {norms.sum(axis=1).max():.4f}")
