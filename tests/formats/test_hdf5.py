"""Records in HDF5 files: damage, and a newer format."""

import h5py
import numpy as np
import pytest

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.wannier.localise import Spread


def test_any_flipped_bit_is_harmless_or_detected(tmp_path):
    path, record = tmp_path / "record.h5", Spread(np.arange(30.0).reshape(10, 3), np.ones(10), 2.0)
    hdf5.write_file(path, {}, {"output": record})
    content, detected = path.read_bytes(), 0
    for place in np.random.default_rng(0).integers(len(content), size=400):
        path.write_bytes(content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :])
        try:
            with hdf5.reading(path) as file:
                found = hdf5.read_record(file["output"], Spread)
        except hdf5.DAMAGE:
            detected += 1
        else:
            assert all(np.array_equal(value, vars(found)[name]) for name, value in vars(record).items())
    assert detected > 20


def test_newer_format_is_refused_by_name(tmp_path):
    hdf5.write_file(tmp_path / "new.h5", {}, {})
    with h5py.File(tmp_path / "new.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match=r"new\.h5 has format version 99"), hdf5.reading(tmp_path / "new.h5"):
        pass
