"""Writing a moment file from Python. It needs no MPI. docs/reference/moment_files.md has the layout."""

import os
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import ArrayLike

from mlsmwf_hpc.arrays import Integer
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.stencil import find_stencil
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.formats.moment_file.layout import LAYOUT_VERSION, MOMENT_DATASETS
from mlsmwf_hpc.formats.moment_file.reader import open_moment_file
from mlsmwf_hpc.formats.moment_file.small_datasets import read_small_datasets
from mlsmwf_hpc.formats.safe_writing import replacing, require_room
from mlsmwf_hpc.version import __version__


def neighbour_steps(cell: ArrayLike, mesh: ArrayLike) -> Integer:
    """The `steps` (B, 3) of a moment file: a small set of neighbours k + b that suffices for gradients in k.

    `cell` (3, 3) has the lattice vectors as rows, in any unit, and `mesh` (3,) the number of k-points along each axis.
    The steps are in mesh spacings, with one of each pair ±b.
    """
    n1, n2, n3 = map(int, np.asarray(mesh))
    lattice = Lattice(np.array(cell, dtype=float).reshape(3, 3))
    if lattice.is_flat or min(n1, n2, n3) < 1:
        raise ValueError("The cell must have a volume, and the mesh at least one point along each axis.")
    return find_stencil(lattice, Mesh((n1, n2, n3))).steps


def write_moment_file(path: str | os.PathLike[str], **datasets: ArrayLike) -> None:
    """Write a moment file, in which each keyword argument becomes the dataset of its name. Units are eV and Å.

    Raises ValueError if the names, shapes or small datasets do not fit the layout. `path` is then left as it was.
    """
    if unknown := sorted(datasets.keys() - MOMENT_DATASETS.keys()):
        raise ValueError(f"A moment file has no dataset {unknown[0]}. It can have: {', '.join(MOMENT_DATASETS)}.")
    path, arrays = Path(path), {name: np.asarray(values) for name, values in datasets.items()}
    with replacing(path) as draft:
        require_room(draft, sum(array.nbytes + hdf5.BYTES_PER_OBJECT for array in arrays.values()))
        with hdf5.open_file(draft, "w") as file:
            file.attrs.update(layout_version=LAYOUT_VERSION, code_version=__version__)
            for name, array in arrays.items():
                file[name] = np.array(array.tolist(), h5py.string_dtype()) if array.dtype.kind == "U" else array
        try:
            with open_moment_file(draft, shown_as=path) as written:
                read_small_datasets(written)
        except InputError as error:
            raise ValueError(str(error)) from None
