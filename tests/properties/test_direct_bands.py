"""The source's own bands beside the interpolated ones."""

import numpy as np
import pytest

from mlsmwf_hpc import load_results
from mlsmwf_hpc.errors import NotConvergedError
from mlsmwf_hpc.sources.tight_binding.adapter import TightBindingAdapter
from tests.helpers.decks import CHAIN, SILICON, changed, interrupted, run_here, write_deck

pytestmark = pytest.mark.usefixtures("no_collection", "without_figures")

LONG_CHAIN = changed(
    CHAIN,
    {
        "source.hoppings": [{"cell": [1, 0, 0], "value": -1}, {"cell": [3, 0, 0], "value": 0.2}],
        "wannier": {"mesh": [8, 1, 1]},
        "properties": {"bands": {"count": 40, "direct_points": 8}},
    },
)


def test_direct_bands_are_the_true_ones_where_a_coarse_model_is_not_and_outlast_that_model(tmp_path):
    run_here(tmp_path, LONG_CHAIN | {"wannier": {"mesh": [4, 1, 1]}})
    bands = load_results(tmp_path / "out")["bands"]
    phases = 2 * np.pi * bands["direct_k_points"][:, :1]
    np.testing.assert_allclose(bands["direct_energies_eV"], -2 * np.cos(phases) + 0.4 * np.cos(3 * phases), atol=1e-9)
    interpolated = np.interp(bands["direct_distances_per_A"], bands["distances_per_A"], bands["energies_eV"][:, 0])
    assert len(phases) == 8 and np.abs(interpolated - bands["direct_energies_eV"][:, 0]).max() > 0.3

    run_here(tmp_path, LONG_CHAIN)
    assert len(list(tmp_path.glob("out/checkpoints/direct_states-*"))) == 1
    run_here(tmp_path, changed(LONG_CHAIN, {"source.hoppings.0.value": -2}))
    assert len(list(tmp_path.glob("out/checkpoints/direct_states-*"))) == 2


def test_direct_bands_can_be_left_out(tmp_path):
    run_here(tmp_path, LONG_CHAIN, "properties.bands.direct_points=0")
    assert "direct_energies_eV" not in load_results(tmp_path / "out")["bands"]


def test_point_that_cannot_be_solved_costs_a_warning_and_not_the_run(tmp_path, monkeypatch):
    def moments(self, k_point, channel, plain=TightBindingAdapter.moments):
        if k_point[0] > 0.25 and not k_point[1:].any() and k_point[0] * 8 % 1:
            raise NotConvergedError("no luck")
        return plain(self, k_point, channel)

    monkeypatch.setattr(TightBindingAdapter, "moments", moments)
    assert "at 4 of 8 k-points" in run_here(tmp_path, LONG_CHAIN)["warnings"][0]
    assert load_results(tmp_path / "out")["bands"]["direct_energies_eV"].shape == (4, 1)


@pytest.mark.long
def test_plane_waves_resume_on_other_ranks_and_meet_the_model_on_its_mesh(tmp_path):
    path = [{"label": "Γ", "point": [0, 0, 0]}, {"label": "L", "point": [0.5, 0, 0]}]
    wannier = {"mesh": [2, 2, 2], "projections": {"Si": ["s", "p"]}, "check_points": 1}
    deck = SILICON | {"wannier": wannier, "properties": {"bands": {"path": path, "count": 12}}}
    interrupted(tmp_path, write_deck(tmp_path, deck), "checkpoint +direct_states", ranks=(2, 3))
    bands = load_results(tmp_path / "out")["bands"]
    assert len(bands["direct_k_points"]) == 12
    np.testing.assert_allclose(bands["direct_energies_eV"][[0, -1], :4], bands["energies_eV"][[0, -1], :4], atol=1e-5)
