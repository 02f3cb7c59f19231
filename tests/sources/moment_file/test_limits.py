"""A moment file must not slip sizes past the limits of the deck."""

import numpy as np
import pytest

from mlsmwf_hpc import neighbour_steps, write_moment_file
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import write_deck


def read_single_level(folder, poles=1, length=1, atoms=1, overrides=()):
    cell, mesh = np.diag([3.0, 3 * length, 3 * length]), (length, 1, 1)
    steps = neighbour_steps(cell, mesh)
    write_moment_file(
        folder / "m.h5",
        cell=cell,
        mesh=mesh,
        k_points=np.outer(np.arange(length) / length, [1, 0, 0]),
        steps=steps,
        spin="spinless",
        centres=np.zeros((1, 3)),
        moments=np.ones((length, 2 * poles - 1, 1, 1)),
        overlaps=np.ones((length, len(steps), 1, 1)),
        projections=np.ones((length, 1, 1)),
        elements=["H"] * atoms,
        positions=np.random.default_rng(0).random((atoms, 3)),
    )
    return read_problem(write_deck(folder, {"source": {"kind": "moment_file", "file": "m.h5"}}), overrides)


@pytest.mark.parametrize(
    ("size", "message"),
    [
        ({"poles": 9}, "9 poles, and 8 is the limit. Set moments.poles"),
        ({"length": 1001}, "1,001 k-points along one axis, and 1,000 is the limit"),
        ({"atoms": 1001}, "1,001 atoms, and 1,000 is the limit"),
    ],
)
def test_moment_file_keeps_to_the_limits_of_the_deck(tmp_path, size, message):
    with pytest.raises(InputError, match=message):
        read_single_level(tmp_path, **size)


def test_eight_poles_of_a_longer_file_can_be_used(tmp_path):
    assert read_single_level(tmp_path, poles=9, overrides=["moments.poles=8"]).poles == 8
