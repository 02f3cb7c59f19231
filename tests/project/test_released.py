"""What a released version stored must open in every later one, and be reused unless a correction has made it stale.

`python -m tests.project.test_released` writes the archive of a new format version. An archive is never replaced.
"""

import shutil
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pytest

from mlsmwf_hpc import load_model, load_results
from mlsmwf_hpc.cli import main
from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.formats.provenance import FORMAT_VERSION
from mlsmwf_hpc.properties.shared.occupied import OccupiedOutput
from mlsmwf_hpc.properties.shared.registry import built_in_properties
from mlsmwf_hpc.sources.planewave.self_consistency import ScfOutput
from mlsmwf_hpc.workflow import plan
from tests.helpers.decks import ARCHIVES, SILICON, STOP_AFTER, changed, launch, run_here, write_deck
from tests.helpers.rashba import TILTED, rashba

STILL_RIGHT = {"scf", "overlaps", "direct"}
OUTPUT_TYPES = {name: kind.output_type for name, kind in built_in_properties().items()} | {
    "scf": ScfOutput,
    "overlaps": plan.MeshStates,
    "gauge": plan.GaugeOutput,
    "direct": plan.ReferenceBands,
    "model": plan.ModelOutput,
    "occupied": OccupiedOutput,
}


def stage_of(path):
    return path.name.partition("-")[0]


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, tmp_path):
    shutil.unpack_archive(ARCHIVES / f"format_{request.param}.tar.xz", tmp_path)
    return tmp_path


def assert_kept(old, new):
    for section in old.keys() - {"run", "timings_s", "libraries"}:
        for name, value in old[section].items() if isinstance(old[section], dict) else ():
            if np.asarray(value).dtype.kind in "fi":
                np.testing.assert_allclose(new[section][name], value, atol=1e-9, err_msg=f"{section}.{name}")


@pytest.mark.parametrize("name", ["silicon", "model", "moment_file"])
def test_finished_run_opens_and_only_its_corrected_stages_are_computed_again(stored, name):
    folder = stored / name
    old, checkpoints = load_results(folder / "out"), set(folder.glob("out/checkpoints/*"))
    bands = load_model(folder / "out").bands(old["points"]["k_points"])
    np.testing.assert_allclose(bands["energies_eV"], old["points"]["energies_eV"], atol=1e-9)
    for path in checkpoints:
        with hdf5.reading(path) as file:
            assert hdf5.read_record(file["output"], OUTPUT_TYPES[stage_of(path)]) is not None
    log = run_here(folder, folder / "deck.yaml")["log"]
    added = set(folder.glob("out/checkpoints/*.h5")) - checkpoints
    assert all(path.exists() for path in checkpoints)
    assert set(map(stage_of, added)) - {"direct_states"} == set(map(stage_of, checkpoints)) - STILL_RIGHT
    assert all(path.name not in log for path in checkpoints if stage_of(path) not in STILL_RIGHT)
    assert_kept(old, load_results(folder / "out"))


def test_stopped_run_is_resumed(stored):
    results = run_here(stored / "stopped", stored / "stopped" / "deck.yaml")
    expected = load_results(stored / "silicon" / "out")["scf"]["free_energy_eV"]
    assert "  resumed" in results["log"] and results["scf"]["free_energy_eV"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("name", "figure"), [("model", "optical"), ("scan", "scan")])
def test_figures_are_drawn_again(stored, name, figure):
    assert main(["plot", str(stored / name / "out"), "--format", "svg"]) == 0
    assert (stored / name / "out" / f"{figure}.svg").exists()


def write_archive(root):
    points, coarse = {"points": [[0.1, 0.2, 0]]}, {"mesh": [6, 6, 1]}
    wannier = {"mesh": [1, 1, 1], "projections": {"Si": ["s", "p"]}, "check_points": 1}
    model = rashba(TILTED) | {"moments": {"self_energy": [0, 1.5, 3]}}
    properties = dict.fromkeys(("ahc", "spin", "torkance", "spin_hall", "nernst", "fermi_surface"), coarse)
    properties |= {"dos": coarse | {"broadening": 1}, "bands": {"count": 10}, "berry_path": {"count": 10}}
    properties |= {"optical": coarse | {"photon_energies": {"from": 0, "to": 2, "count": 3}}}
    exported = {"wannier": {"mesh": [3, 3, 1], "check_points": 2}, "export": {"moment_file": True}}
    imported = {"source": {"kind": "moment_file", "file": "../model/out/moments.h5"}, "wannier": {"check_points": 2}}

    def make(name, deck, *words, status=0, **options):
        write_deck(root / name, deck)
        process = launch(1, *(words or ["run", "deck.yaml"]), "--output", "out", cwd=root / name, **options)
        assert process.returncode == status, process.stderr

    make("silicon", SILICON | {"wannier": wannier, "properties": points})
    make(
        "stopped",
        SILICON | {"run": {"checkpoint_interval": "0 s"}},
        status=75,
        program=("-c", STOP_AFTER.format(marker="checkpoint +scf")),
    )
    make("model", model | exported | {"properties": properties | points})
    make("moment_file", imported | {"properties": points})
    make(
        "scan", changed(model, {"properties": {"ahc": coarse}}), "scan", "deck.yaml", "source.fermi_energy", "-3", "-2"
    )
    kept = [*root.glob("*/deck.yaml"), *root.glob("*/out/checkpoints/*.h5"), *root.glob("*/out/*.h5")]
    kept += [*root.glob("*/out/results.json"), root / "scan/out/scan.json"]
    with tarfile.open(ARCHIVES / f"format_{FORMAT_VERSION}.tar.xz", "x:xz") as archive:
        for path in sorted(kept):
            archive.add(path, path.relative_to(root))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_archive(Path(scratch))
