"""Moment files: the writer, the reader, and what is wrong with bad ones."""

import runpy
import sys
from itertools import product

import h5py
import numpy as np
import pytest

from mlsmwf_hpc import write_moment_file
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import CHAIN, EXAMPLES, SILICON, changed, run_here, write_deck

POINT = [0.137, 0.29, 0]
DECK = {
    "source": {"kind": "moment_file", "file": "m.h5"},
    "properties": {"points": [POINT], "ahc": {"mesh": [30, 30, 1]}},
}


@pytest.fixture(scope="module")
def chern(tmp_path_factory):
    """The datasets that the example script writes."""
    path = tmp_path_factory.mktemp("chern") / "m.h5"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", ["", str(path)])
        runpy.run_path(str(EXAMPLES / "chern_moments.py"))
    with h5py.File(path) as file:
        return {name: dataset[()] for name, dataset in file.items()}


def store(folder, datasets, **changes):
    """Without the writer's checks, as another program would."""
    with h5py.File(folder / "m.h5", "w") as file:
        file.attrs["layout_version"] = 1
        file.update({name: values for name, values in (datasets | changes).items() if values is not None})


def assert_chern_insulator(results, tolerance=1e-10):
    x, y, _ = 2 * np.pi * np.array(POINT)
    band, coupling = (
        np.linalg.norm([np.sin(x), np.sin(y), 1 - np.cos(x) - np.cos(y)]),
        1.5 + 0.2 * (np.cos(x) + np.cos(y)),
    )
    exact = np.linalg.eigvalsh([[[sign * band, coupling], [coupling, -6]] for sign in (1, -1)])
    np.testing.assert_allclose(results["points"]["energies_eV"][0], np.sort(exact.ravel()), atol=tolerance)
    np.testing.assert_allclose(np.abs(results["ahc"]["sigma_S_per_cm"]), [0, 0, 387.4046], atol=0.01)


def test_order_of_k_points_and_neighbours_does_not_matter(tmp_path, chern):
    rng = np.random.default_rng(0)
    steps = rng.permutation([step for step in product((-1, 0, 1), repeat=3) if np.abs(step).sum() == 1])
    phases = np.exp(2j * np.pi * rng.random((8, 8, 1, 2)))
    ahead = np.stack([np.roll(phases, -step, axis=(0, 1, 2)).reshape(64, 2) for step in steps], axis=1)
    left, order = phases.reshape(64, 1, 2, 1).conj(), rng.permutation(64)
    store(
        tmp_path,
        chern,
        steps=steps,
        k_points=(chern["k_points"] - [1, 0, 0])[order],
        moments=(left * chern["moments"] * phases.reshape(64, 1, 1, 2))[order],
        overlaps=(left * np.eye(2) * ahead[:, :, None])[order],
        projections=(left[:, 0] * np.eye(2))[order],
    )
    results = run_here(tmp_path, DECK)
    assert_chern_insulator(results)
    assert results["wannier"]["check_max_meV"] < 1e-6


def test_single_precision_with_real_and_imaginary_parts_as_an_axis(tmp_path, chern):
    parts = np.stack([chern["moments"].real, chern["moments"].imag], axis=-1).astype(np.float32)
    store(tmp_path, chern, moments=parts, spin=np.bytes_("SPINLESS  "), fermi_energy=[0.3], mesh=[8.0, 8.0, 1.0])
    assert_chern_insulator(run_here(tmp_path, DECK), tolerance=1e-4)


def test_fewer_poles_and_a_count_in_place_of_the_level(tmp_path, chern):
    store(tmp_path, chern, fermi_energy=None, electrons=1, check_k_points=None, check_moments=None, velocities=[1])
    results = run_here(tmp_path, changed(DECK, {"moments.poles": 1}))
    assert results["wannier"]["functions"] == 2
    assert abs(results["ahc"]["sigma_S_per_cm"][2]) == pytest.approx(387.4046, abs=0.01)
    assert "unchecked" in results["log"] and "velocities is not part of the layout" in results["log"]


def test_two_spin_channels_come_back_as_they_went(tmp_path):
    wannier = {"mesh": [2, 2, 2], "frozen_window": [-20, 0.1], "check_points": 1, "tolerance": 1e-3}
    properties = {"points": [POINT], "spin": {"mesh": [4, 4, 4], "temperature": 0.2}}
    deck = changed(SILICON, {"source.spin": "collinear", "structure.atoms.0.moment": 1, "source.scf.tolerance": 1e-4})
    moments = {"poles": 2, "basis_states": 10, "potential": {"d2": [5, 20]}}
    deck |= {"moments": moments, "wannier": wannier | {"projections": {"Si": ["s", "p"]}}, "properties": properties}
    first = run_here(tmp_path / "a", changed(deck, {"export.moment_file": True}))
    source = {"kind": "moment_file", "file": "../a/out/moments.h5"}
    second = run_here(tmp_path / "b", {"source": source, "wannier": wannier, "properties": properties})
    assert abs(first["spin"]["moment_muB"][2]) > 0.01
    for section, name in (("spin", "moment_muB"), ("points", "polarizations"), ("wannier", "check_rms_meV")):
        np.testing.assert_allclose(second[section][name], first[section][name], atol=1e-4)


def test_singular_moments_survive_the_file(tmp_path):
    changes = {"source.spin": "collinear", "moments.self_energy": [0, [3, 0], [4, 0], [22, 0], [46, 0]]}
    first = run_here(tmp_path / "a", changed(CHAIN, changes | {"wannier.mesh": [4, 1, 1], "export.moment_file": True}))
    deck = {"source": {"kind": "moment_file", "file": "../a/out/moments.h5"}, "properties": CHAIN["properties"]}
    second = run_here(tmp_path / "b", deck)
    for name in ("energies_eV", "weights", "spins"):
        np.testing.assert_allclose(second["points"][name], first["points"][name], atol=1e-9)


def spoilt(name, index, value):
    def change(datasets):
        array = datasets[name].copy()
        array[index] = value
        return {name: array}

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: {"overlaps": None}, "overlaps: this dataset is missing"),
        (lambda d: {"check_k_points": None}, "check_k_points: .*missing, and check_moments needs it"),
        (
            lambda d: {"projections": d["projections"][:, :1]},
            r"projections: its shape is \(64, 1, 2\).*N = 2 from moments",
        ),
        (
            lambda d: {"moments": d["moments"][:, :2], "check_moments": d["check_moments"][:, :2]},
            "moments: .*odd number",
        ),
        (lambda d: {"cell": "cubic"}, "cell: expected values of type float"),
        (lambda d: {"cell": np.ones((3, 3))}, "cell: .*one plane"),
        (lambda d: {"spin": "up"}, "spin: expected one of"),
        (lambda d: {"mesh": [8, 8, 2]}, "mesh: 8×8×2 does not give the 64"),
        (spoilt("k_points", 3, 0.01), "k_points: .*is not on the 8×8×1 mesh"),
        (spoilt("k_points", 3, 0), r"k_points: the point k = \(0, 0.375, 0\) .* is missing"),
        (spoilt("steps", 0, [1, 1, 1]), "steps: no weights"),
        (spoilt("moments", (5, 1, 0, 1), np.nan), r"moments\[5\]: it holds nan"),
        (spoilt("moments", (5, 2, 0, 1), 9), r"moments\[5, 2\]: .*at k = \(0, 0.625, 0\), is not Hermitian"),
        (spoilt("moments", (9, 1), 0), r"moments\[9\]: .*k = \(0.125, 0.125, 0\) the moment of order 2"),
        (spoilt("overlaps", 7, 2), r"overlaps\[7\]: .*a norm of 4"),
        (spoilt("overlaps", 7, 0), r"overlaps\[7\]: .*zeros"),
        (lambda d: {"electrons": 3}, "electrons: the basis holds 2"),
        (lambda d: {"pauli": d["moments"]}, "pauli: this operator needs spinors"),
        (lambda d: {"moments": h5py.ExternalLink("other.h5", "moments")}, "moments: .*stored in this file"),
    ],
)
def test_bad_file_names_the_dataset(tmp_path, chern, change, message):
    store(tmp_path, chern, **change(chern))
    with pytest.raises(InputError, match=f"m.h5: dataset {message}"):
        run_here(tmp_path, DECK)


def test_file_that_is_cut_short_unwritten_or_newer(tmp_path, chern):
    deck = write_deck(tmp_path, DECK)
    store(tmp_path, chern, moments=None)
    with h5py.File(tmp_path / "m.h5", "r+") as file:
        file.create_dataset("moments", (64, 3, 10**5, 10**5), complex, chunks=True)
    with pytest.raises(InputError, match="moments: its values have not been written"):
        read_problem(deck)
    with h5py.File(tmp_path / "m.h5", "r+") as file:
        file.attrs["layout_version"] = 99
    with pytest.raises(InputError, match="layout_version is 99"):
        read_problem(deck)
    (tmp_path / "m.h5").write_bytes((tmp_path / "m.h5").read_bytes()[:5000])
    with pytest.raises(InputError, match="not a whole HDF5 file"):
        read_problem(deck)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"moments.poles": 3}, "moments of 2 only"),
        ({"wannier.mesh": [4, 4, 1]}, "mesh is 8×8×1"),
        ({"properties.ahc.velocity": "direct"}, "needs the operator velocity"),
        ({"export.xsf": {}}, "planewave source only"),
        ({"structure": CHAIN["structure"]}, "another cell"),
    ],
)
def test_impossible_requests_are_refused(tmp_path, chern, changes, message):
    store(tmp_path, chern)
    with pytest.raises(InputError, match=rf"deck.yaml:\d+: .*{message}"):
        read_problem(write_deck(tmp_path, changed(DECK, changes)))


def test_writer_refuses_a_faulty_file_and_keeps_the_old_one(tmp_path, chern):
    (tmp_path / "m.h5").write_text("old")
    with pytest.raises(ValueError, match="no dataset overlap"):
        write_moment_file(tmp_path / "m.h5", overlap=1)
    with pytest.raises(ValueError, match="dataset centres: its shape"):
        write_moment_file(tmp_path / "m.h5", **chern | {"centres": np.zeros((2, 2))})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
