"""The sites, names and spins of the orbitals of a moment file."""

import h5py
import numpy as np
import pytest

from mlsmwf_hpc import InputError, load_results
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import NICKEL, changed, run_here, write_deck
from tests.helpers.rashba import TILTED, rashba, rashba_field

pytestmark = pytest.mark.usefixtures("without_figures", "no_collection")

SOURCE = {"source": {"kind": "moment_file", "file": "first/out/moments.h5"}}
PATH = [{"label": "A", "point": [0.03, 0.1, 0]}, {"label": "B", "point": [0.41, 0.27, 0]}]


def export(folder, deck):
    run_here(folder / "first", deck | {"export": {"moment_file": True}})
    return h5py.File(folder / "first" / "out" / "moments.h5", "r+")


@pytest.mark.long
def test_spins_of_the_orbitals_are_known_from_their_names_or_from_the_operator(tmp_path):
    deck = rashba(TILTED) | {"wannier": {"mesh": [3, 3, 1], "check_points": 1}, "properties": {}}
    with export(tmp_path, deck) as file:
        arrays = {name: file[name][()] for name in ("orbital_names", "pauli")}

    def orbitals_without(*names):
        with h5py.File(tmp_path / SOURCE["source"]["file"], "r+") as file:
            file.update({name: values for name, values in arrays.items() if name not in file})
            for name in names:
                del file[name]
        return read_problem(write_deck(tmp_path, SOURCE)).orbitals

    assert orbitals_without("orbital_names", "pauli").columns.shape == (2, 1, 2)
    np.testing.assert_allclose(orbitals_without("pauli").columns[..., 0], np.eye(2), atol=1e-12)
    np.testing.assert_allclose(np.abs(orbitals_without("orbital_names").columns[..., 0]), np.eye(2), atol=1e-12)

    run_here(tmp_path, SOURCE | {"properties": {"bands": {"path": PATH, "projections": {"site": [0, 0, 0]}}}})
    bands = load_results(tmp_path / "out")["bands"]
    field = rashba_field(TILTED, bands["k_points"])[1]
    along = field @ TILTED / np.linalg.norm(field, axis=1)
    np.testing.assert_allclose(bands["projected_polarizations"][0], np.outer(along, [1, -1]), atol=1e-4)


@pytest.mark.long
def test_exported_crystal_gives_the_same_projected_dos_with_the_same_symmetry(tmp_path):
    wannier = {"mesh": [3, 3, 3], "projections": {"Ni": ["s", "p", "d"]}, "check_points": 1}
    properties = {"properties": {"dos": {"mesh": [6, 6, 6], "broadening": 0.2, "projections": {"Ni": ["eg", "dxz"]}}}}
    export(tmp_path, changed(NICKEL, {"wannier": wannier, "source.scf.tolerance": 1e-4}) | properties).close()
    run_here(tmp_path, SOURCE | properties)
    expected, found = (load_results(folder / "out")["dos"] for folder in (tmp_path / "first", tmp_path))
    assert found["points"] == expected["points"] < 6**3 / 2
    for name in ("projected_up_per_eV", "projected_down_per_eV"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-4)

    with h5py.File(tmp_path / SOURCE["source"]["file"], "r+") as file:
        names = [name.decode().rstrip("↑↓ ") for name in file["orbital_names"]]
        del file["pauli"], file["orbital_names"]
        file["orbital_names"] = names
    with pytest.raises(InputError, match="the names of the orbitals on Ni1 repeat"):
        run_here(tmp_path, SOURCE | properties)
