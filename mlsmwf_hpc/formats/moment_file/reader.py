"""Reading the datasets of a moment file, with every check of type and shape."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.formats.moment_file.layout import LAYOUT_VERSION, MOMENT_DATASETS, SPIN_KINDS, DatasetForm
from mlsmwf_hpc.formats.text import MOST_EXPANSION
from mlsmwf_hpc.version import __version__

LARGEST_STORED_VALUE = 1e60


@contextmanager
def open_moment_file(path: Path, shown_as: Path | None = None) -> Iterator["MomentFileReader"]:
    """Open a moment file, and check it against the layout. Errors in its datasets name `shown_as`, if that is given."""
    try:
        with hdf5.open_file(path, "r") as file:
            yield MomentFileReader(file, shown_as or path)
    except FileNotFoundError:
        raise InputError(f"{path}: No such file.") from None
    except OSError as error:
        raise InputError(f"{path}: this is not a whole HDF5 file ({error}).") from None


class MomentFileReader:
    """An open moment file, whose datasets are known to fit the layout and one another.

    `lengths` holds the length of each named axis, `spin` the kind of spin, and `unknown` the names of the datasets that
    are not part of the layout.
    """

    def __init__(self, file: h5py.File, path: Path) -> None:
        self._file, self._path = file, path
        self.lengths: dict[str, int] = {}
        self._origins: dict[str, str] = {}
        self.unknown = sorted(set(file) - set(MOMENT_DATASETS))
        version = np.ravel(file.attrs.get("layout_version", [])).tolist()
        if version not in [[known] for known in range(1, LAYOUT_VERSION + 1)]:
            raise InputError(
                f"{path}: the attribute layout_version is {version[0] if version else 'missing'}. "
                f"mlsmwf {__version__} reads moment files up to version {LAYOUT_VERSION}."
            )
        self.spin = ""
        for name, field in MOMENT_DATASETS.items():
            if name in self:
                self._require_fit(name, field)
            elif field.is_required:
                raise self.error(name, "this dataset is missing")
            if name == "spin":
                self.spin = self.read(name).item().lower()
                if self.spin not in SPIN_KINDS:
                    raise self.error(name, f"expected one of {', '.join(SPIN_KINDS)}, found '{self.spin[:40]}'")

    def __contains__(self, name: str) -> bool:
        return self._file.get(name, getlink=True) is not None

    def error(self, name: str, problem: str, index: tuple[int, ...] = ()) -> InputError:
        """An error to raise, which names the file, the dataset and the leading indices of the faulty part."""
        return InputError(f"{self._path}: dataset {name}{list(index) or ''}: {problem}.")

    def epsilon(self, name: str) -> float:
        """The relative rounding error of the dataset's number format, such as 1.2e-7 for single precision."""
        kind = self._file[name].dtype
        return float(np.finfo(kind if kind.kind in "fc" else float).eps)

    def read(self, name: str, index: tuple[int, ...] = ()) -> NDArray[Any]:
        """All of a dataset, or its part at the leading indices, in the layout's type and the file's units, eV and Å."""
        field, dataset = MOMENT_DATASETS[name], self._file[name]
        try:
            values = np.asarray(dataset.asstr("utf-8", "replace")[index] if field.kind is str else dataset[index])
        except hdf5.DAMAGE as error:
            raise self.error(name, f"it cannot be read ({error})", index) from None
        if not field.axes:
            values = values.reshape(())
        if field.kind is str:
            return np.asarray(np.char.strip(values.astype(str)))
        values = values.astype(complex if values.dtype.kind == "c" else float)
        if not np.all(np.abs(values) < (2**31 if field.kind is int else LARGEST_STORED_VALUE)):
            raise self.error(name, "it holds nan, inf or an absurdly large value", index)
        if field.kind is complex and dataset.ndim > len(self._axes(field)):
            values = values[..., 0] + 1j * values[..., 1]
        if field.kind is int and np.any(values != np.rint(values)):
            raise self.error(name, "expected whole numbers", index)
        return values.astype(field.kind)

    def _axes(self, field: DatasetForm) -> tuple[str | int, ...]:
        return (2, *field.axes) if field.is_by_channel and self.spin == "collinear" else field.axes

    def _require_fit(self, name: str, field: DatasetForm) -> None:
        is_stored_here = isinstance(self._file.get(name, getlink=True), h5py.HardLink)
        dataset = self._file[name] if is_stored_here else None
        if not isinstance(dataset, h5py.Dataset) or dataset.external or dataset.is_virtual or not dataset.size:
            raise self.error(name, "expected a dataset with values, stored in this file")
        if not dataset.id.get_storage_size() or dataset.nbytes > MOST_EXPANSION * self._file.id.get_filesize():
            raise self.error(name, "its values have not been written")
        kind, shape, axes = dataset.dtype.kind, dataset.shape, self._axes(field)
        if not (
            h5py.check_string_dtype(dataset.dtype)
            if field.kind is str
            else kind in "biuf" + "c" * (field.kind is complex)
        ):
            raise self.error(name, f"expected values of type {field.kind.__name__}, found {dataset.dtype}")
        if field.kind is complex and kind == "f" and shape[len(axes) :] == (2,):
            shape = shape[:-1]
        if not axes and shape == (1,):
            shape = ()
        for axis, length in zip(axes, shape, strict=False):
            if isinstance(axis, str) and len(axes) == len(shape):
                self.lengths.setdefault(axis, length)
                self._origins.setdefault(axis, name)
        if shape != tuple(self.lengths.get(axis) if isinstance(axis, str) else axis for axis in axes):
            known = [f"{axis} = {n} from {self._origins[axis]}" for axis, n in self.lengths.items() if axis in axes]
            wanted = f"({', '.join(map(str, axes))})" + f", with {', '.join(known)}" * bool(known)
            raise self.error(name, f"its shape is {dataset.shape}, and must be {wanted}")
        for other in field.needs:
            if other not in self:
                raise self.error(other, f"this dataset is missing, and {name} needs it")
