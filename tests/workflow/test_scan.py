"""The command `scan`."""

import json
import re

import numpy as np
import pytest
from chern import QUANTUM, chern_insulator

from mlsmwf_hpc import InputError
from mlsmwf_hpc.cli import main
from tests.helpers import scans
from tests.helpers.decks import FCC, SILICON, STOP_AFTER, changed, launch, run_here, write_deck
from tests.helpers.logs import table

CHERN = changed(chern_insulator([1]), {"properties.ahc.mesh": [40, 40, 1]})


def scan(folder, deck, key, *values, ranks=1, **options):
    return launch(ranks, "scan", write_deck(folder, deck), "--output", folder / "out", key, *values, **options)


def test_scan_resumes_and_ends_in_a_table_and_a_plot(tmp_path):
    arguments = (tmp_path, CHERN, "source.fermi_energy", "0.2", "-1.5", "-4")
    first = scan(*arguments, ranks=2, program=("-c", STOP_AFTER.format(marker="time, peak memory")))
    assert first.returncode == 75, first.stderr
    assert json.loads((tmp_path / "out" / "scan.json").read_text())["values"] == ["0.2"]
    second = scan(*arguments)
    assert second.returncode == 0 and second.stdout.count("reused") == 1, second.stderr

    stored = json.loads((tmp_path / "out" / "scan.json").read_text())
    alone = run_here(tmp_path / "alone", CHERN, "source.fermi_energy=-1.5")["ahc"]["sigma_S_per_cm"][2]
    assert stored["complete"] and stored["numbers"] == [0.2, -1.5, -4]
    np.testing.assert_allclose(stored["columns"]["ahc.sigma_S_per_cm.xy"], [QUANTUM, alone, 0], atol=1e-3)
    rows = np.genfromtxt(tmp_path / "out" / "scan.dat", skip_header=1, names=True, deletechars="")
    np.testing.assert_allclose(rows["ahc.sigma_S_per_cm.xy"], [QUANTUM, alone, 0], atol=1e-3)
    assert main(["plot", str(tmp_path / "out"), "--format", "pdf"]) == 0
    assert all((tmp_path / "out" / f"scan.{ending}").exists() for ending in ("png", "pdf"))


@pytest.mark.long
def test_scans_and_a_run_share_a_folder_and_a_failed_point_is_named(tmp_path, capsys):
    out, deck = tmp_path / "out", changed(CHERN, {"source.hoppings.0.value": [[1.99999, 0], [0, -1.99999]]})
    run_here(tmp_path, changed(deck, {"properties.ahc.fermi_shifts": [0, 1]}))
    assert scan(tmp_path, deck, "source.fermi_energy", "-1").returncode == 0
    table = (out / "scan.dat").read_text()
    failed = scan(
        tmp_path, deck, "properties.ahc", "{mesh: [8, 8, 1]}", "{tolerance: 0.01, degeneracy_threshold: 1e-6}"
    )
    assert failed.returncode == 3 and "degeneracy_threshold: 1e-6}: Two bands" in failed.stderr
    assert (out / "scan_source.fermi_energy.dat").read_text() == table != (out / "scan.dat").read_text()

    assert main(["status", str(out)]) == main(["plot", str(out), "--format", "svg"]) == 0
    states = re.findall(r": (done|failed)", capsys.readouterr().out)
    assert states == ["done", "done", "failed", "done"] and len(list(out.glob("*.svg"))) == 2


def test_each_point_starts_from_its_neighbour_even_in_another_cell(tmp_path):
    cells = [(size * FCC).tolist() for size in (5.13, 5.15)]
    scans.scan(write_deck(tmp_path, SILICON), tmp_path / "out", "structure.cell", *map(str, cells))
    _, second = sorted(tmp_path.glob("out/*/run.log"), key=lambda path: path.stat().st_mtime)
    cold = run_here(tmp_path / "cold", changed(SILICON, {"structure.cell": cells[1]}))
    assert table(second.read_text(), "Self-cons")[1] < 0.1 * table(cold["log"], "Self-cons")[1]
    energies = json.loads((tmp_path / "out" / "scan.json").read_text())["columns"]["scf.free_energy_eV"]
    assert energies[1] == pytest.approx(cold["scf"]["free_energy_eV"], abs=1e-6)


@pytest.mark.parametrize(("values", "message"), [(["0", "1 furlong"], "= 1 furlong: "), (["1", "1"], "twice")])
def test_a_bad_value_is_refused_before_any_work(tmp_path, values, message):
    with pytest.raises(InputError, match=message) as raised:
        scans.scan(write_deck(tmp_path, CHERN), tmp_path / "out", "source.fermi_energy", *values)
    assert raised.value.exit_status == 2
    assert not (tmp_path / "out").exists()
