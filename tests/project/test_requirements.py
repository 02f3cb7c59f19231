"""The requirements in setup.cfg."""

from floors import floors

from tests.helpers.decks import ROOT


def test_every_requirement_has_a_floor_for_the_benchmark_to_try():
    found = floors(ROOT / "setup.cfg")
    # Older builds of h5py cannot be imported beside NumPy 2.
    assert tuple(map(int, found[""]["h5py"].split("."))) >= (3, 11)
