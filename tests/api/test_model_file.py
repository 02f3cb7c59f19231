"""Properties of the model in a model.h5, of this version and of the first release."""

import shutil

import numpy as np
import pytest
import yaml

from mlsmwf_hpc import InputError, load_model, load_results, run
from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.interpolation.model import StoredModel
from tests.helpers.decks import ARCHIVES, SILICON, changed


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(ARCHIVES / "format_1.tar.xz", folder)
    return folder


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_copy_of_a_plane_wave_model_has_its_spin_electrons_and_symmetry(tmp_path):
    wannier = {"mesh": [2, 2, 2], "projections": {"Si": ["s", "p"]}, "check_points": 1}
    properties = {"nernst": {"mesh": [4, 4, 4]}, "points": [[0.1, 0.2, 0.3]]}
    deck = changed(SILICON, {"source.cutoff": "6 Ry", "wannier": wannier, "properties": properties})
    expected = run(deck, tmp_path / "out", quiet=True)
    copy = shutil.copy(tmp_path / "out" / "model.h5", tmp_path / "copy.h5")
    model = load_model(copy)
    with pytest.warns(UserWarning) as caught:
        found = model.compute("nernst", **properties["nernst"])
    np.testing.assert_equal(found, expected["nernst"])
    assert {str(warning.message) for warning in caught} == {
        text for text in expected["warnings"] if "cutoff" not in text
    }
    whole = model.compute("nernst", symmetry=False, **properties["nernst"])
    assert whole["points"] > found["points"]
    split = model.with_self_energy([0.1 * np.arange(8)]).compute("nernst", **properties["nernst"])
    assert split["points"] >= 4**3
    shifted = model.with_self_energy([0.25])
    energies = shifted.compute("points", k_points=properties["points"])["energies_eV"]
    np.testing.assert_allclose(energies, expected["points"]["energies_eV"] + 0.25, atol=1e-10)
    with hdf5.reading(copy) as file:
        assert hdf5.read_record(file["model"], StoredModel).fermi_level is not None


def test_released_tight_binding_model_gives_its_stored_results(released):
    folder = released / "model"
    stored, properties = load_results(folder / "out"), yaml.safe_load((folder / "deck.yaml").read_text())["properties"]
    model = load_model(folder / "out")
    for name, result in (("ahc", "sigma_S_per_cm"), ("spin", "moment_muB")):
        with pytest.warns(UserWarning, match="written by an earlier version"):
            found = model.compute(name, **properties[name])
        np.testing.assert_allclose(found[result], stored[name][result], atol=1e-9)
        assert np.abs(found[result]).max() > 1e-3


@pytest.mark.parametrize("name", ["silicon", "moment_file"])
def test_released_model_of_another_source_asks_for_its_deck(released, name):
    model = load_model(released / name / "out")
    with pytest.raises(InputError, match="Run its deck again"):
        model.compute("dos", mesh=[2, 2, 2])
    with pytest.raises(InputError, match="Run its deck again"):
        model.with_self_energy([1])
