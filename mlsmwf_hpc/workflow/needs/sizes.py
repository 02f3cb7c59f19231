"""What a step needs, and the sizes from which that follows. All are in bytes."""

from dataclasses import KW_ONLY, dataclass

from mlsmwf_hpc.interpolation.fourier import BATCH_BYTES, LANES
from mlsmwf_hpc.interpolation.kernel import NUMPY_KERNEL, kernel_name
from mlsmwf_hpc.sources.problem import Problem

REAL, COMPLEX = 8, 16
# Replicas add to the R vectors of the mesh: a fifth on 8³ points, more on coarser meshes or with many centres.
CELLS_PER_POINT = 1.4
# Those that every model has: H, the weight, the first moment, the polarization and the position.
MODEL_OPERATORS = 7
# Of a plane that R vectors fill only sparsely, about so much lies on pages that are written to.
RESIDENT_SHARE = 0.3
# The NumPy kernel unpacks and turns all matrices of a batch at once.
TWIN_COPIES = 3


@dataclass(frozen=True)
class Need:
    """Of one step of a run."""

    step: str
    keys: tuple[str, ...]
    """Those of the deck that make it smaller."""
    root: float = 0
    """The peak memory of rank 0."""
    other: float = 0
    """The peak memory of each other rank."""
    _: KW_ONLY
    idle: float = 0
    """By how much the mean over the other ranks is lower, because some have no k-point."""
    kept_on_root: float = 0
    """The memory that stays in use until the run ends."""
    kept_on_others: float = 0
    checkpoint: float = 0
    """The files of its finished stages."""
    passing: float = 0
    """The checkpoints inside it, which go when it is finished."""
    results: float = 0
    """Its part of results.h5."""
    files: float = 0
    """Its other files in the output folder."""
    names: tuple[str, ...] = ()
    """The patterns of those files."""
    is_stored: bool = False


@dataclass(frozen=True)
class ModelSize:
    """Of the real-space model from which the properties come."""

    channels: int
    functions: int
    cells: float
    plane: float
    """The places in a plane of R vectors that are written to."""
    operators: int
    """Each component counts."""
    keys: tuple[str, ...]

    @classmethod
    def of(cls, problem: Problem) -> "ModelSize":
        header, stencil = problem.header, problem.header.stencil
        source = problem.footprint(1)
        cells = CELLS_PER_POINT * stencil.mesh.size if stencil else source.cells
        return cls(
            channels=header.channels,
            functions=header.functions * problem.poles // header.poles,
            cells=cells,
            plane=max(cells ** (2 / 3), 0 if stencil else RESIDENT_SHARE * source.plane_cells),
            operators=MODEL_OPERATORS + 3 * len(set(header.operators) - {"position"}),
            keys=written_keys(problem, "wannier.mesh", "wannier.projections", "moments.poles"),
        )

    @property
    def bands(self) -> int:
        return self.channels * self.functions

    @property
    def matrix(self) -> int:
        return COMPLEX * self.functions**2

    @property
    def operator(self) -> float:
        """One matrix on every R vector of one channel."""
        return self.cells * self.matrix

    @property
    def whole(self) -> float:
        return self.channels * self.operators * self.operator

    def interpolation(self, operators: int, derived: int = 0, per_point: float = 0, points: float = 1e9) -> float:
        """The memory in which so many operators, H included, are interpolated.

        `derived` of them are first computed from the model's. A property works on `per_point` more matrices at each
        of the k-points that are solved at once, which are `points` at most.
        """
        packed = operators * COMPLEX * self.functions * (self.functions + 1) / 2
        batch = min(points, max(LANES, BATCH_BYTES / packed))
        workspace = LANES * (packed + 1.5 * self.matrix)
        if kernel_name() == NUMPY_KERNEL:
            workspace = TWIN_COPIES * batch * operators * self.matrix
        series = self.cells * packed
        packing = derived * self.operator + (self.channels + 1) * series
        # The sum over one axis leaves a plane of R vectors, and that over the next some lines of them.
        partial_sums = (self.plane + 3 * self.plane**0.5) * packed
        return max(
            packing, self.channels * series + partial_sums + workspace + batch * (packed + per_point * self.matrix)
        )


def written_keys(problem: Problem, *keys: str) -> tuple[str, ...]:
    """Those of the keys that the deck gives. Files fix the sizes of the other sources."""
    return tuple(key for key in keys if key in problem.deck.lines)
