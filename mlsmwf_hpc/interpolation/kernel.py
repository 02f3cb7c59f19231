"""Loading kernel.c and choosing the form of it that this processor runs."""

import ctypes
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec

import numpy as np

from mlsmwf_hpc.arrays import Complex
from mlsmwf_hpc.errors import RunError
from mlsmwf_hpc.interpolation import numpy_kernel
from mlsmwf_hpc.interpolation.numpy_kernel import Eigensystem, KernelLayout

Kernel = Callable[[Complex, KernelLayout], Eigensystem]

NUMPY_KERNEL = "NumPy"
COMPILED_FORMS = {"C, portable": "portable", "C, AVX2": "avx2", "C, AVX-512": "avx512"}
FAILURES = {1: "ran out of memory", 2: "met a matrix that it could not diagonalise"}


class _Arguments(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_long) for name in ("points", "size", "scalars", "vectors", "transformed")),
        *((name, ctypes.c_double) for name in ("lower", "upper", "threshold")),
        *((name, ctypes.c_void_p) for name in ("matrices", "energies", "expectations", "curvatures", "elements")),
    )


@cache
def available_kernels() -> dict[str, Kernel]:
    """The kernels that are built and that this processor runs, by name, from the slowest to the fastest."""
    kernels: dict[str, Kernel] = {NUMPY_KERNEL: numpy_kernel.solve}
    if portable := _load("portable"):
        for name, form in list(COMPILED_FORMS.items())[: portable.supported_forms()]:
            if library := _load(form):
                kernels[name] = partial(_solve_compiled, library.solve)
    return kernels


def kernel_name() -> str:
    """The name of the kernel in use, such as "C, AVX2", or "NumPy" if none is compiled."""
    return list(available_kernels())[-1]


def solve(packed: Complex, layout: KernelLayout) -> Eigensystem:
    """Diagonalise packed matrices (k, operator, triangle) as `numpy_kernel.solve` does, with the fastest kernel."""
    return available_kernels()[kernel_name()](packed, layout)


def _load(form: str) -> ctypes.CDLL | None:
    spec = find_spec(f"mlsmwf_hpc.interpolation._kernel_{form}")
    return ctypes.CDLL(spec.origin) if spec else None


def _solve_compiled(function: Callable[..., int], packed: Complex, layout: KernelLayout) -> Eigensystem:
    packed = np.ascontiguousarray(packed, dtype=complex)
    points, size = len(packed), numpy_kernel.matrix_size(packed)
    if layout.vectors not in (0, 3, 6) or packed.shape[1:] != (
        1 + layout.scalars + layout.vectors + layout.transformed,
        size * (size + 1) // 2,
    ):
        raise ValueError(f"matrices of shape {packed.shape} do not fit {layout}")
    bands = Eigensystem(
        np.full((points, size), np.nan),
        np.empty((points, layout.scalars, size)),
        np.empty((points, min(layout.vectors, 3), size)),
        np.empty((points, layout.transformed, size, size), dtype=complex),
    )
    addresses = (array.ctypes.data for array in (packed, *bands))
    counts = (points, size, layout.scalars, layout.vectors, layout.transformed)
    arguments = _Arguments(*counts, *layout.window, layout.threshold, *addresses)
    status = function(ctypes.byref(arguments))
    if status or not np.isfinite(bands.energies).all():
        raise RunError(f"The fine-mesh kernel {FAILURES[status or 2]}.")
    return bands
