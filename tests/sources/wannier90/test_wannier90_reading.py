"""Wannier90's files as a source."""

import bz2
import gzip
import lzma
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.wannier90.matrices import read_energies
from mlsmwf_hpc.formats.wannier90.win import read_win
from mlsmwf_hpc.units import ANGSTROM, EV
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import changed, run, run_here, write_deck
from tests.helpers.environment import ENVIRONMENT
from tests.helpers.models import bloch_matrices, random_complex
from tests.helpers.samples import Calculation, hopping_file, records, write_files

# From Debian's package wannier90-data. Their licence keeps them out of this project.
WANNIER90_EXAMPLES = Path("/usr/share/doc/wannier90/examples")
POINTS = [[0.11, 0.23, -0.36], [0.4, 0.05, 0.77]]
DECK = {"source": {"kind": "wannier90", "seedname": "seed"}, "properties": {"points": POINTS}}
FROM_CHECKPOINT = changed(DECK, {"source.gauge": "checkpoint"})
EXACT = Calculation()
FILES = EXACT.files()


def assert_exact(results):
    model = EXACT.model
    energies, vectors = np.linalg.eigh(bloch_matrices(model, model.hamiltonian, np.array(POINTS)))
    np.testing.assert_allclose(results["points"]["energies_eV"], energies / EV, atol=1e-6)
    np.testing.assert_allclose(
        np.array(results["points"]["spins"])[..., 2], [1, -1, 1, -1] @ np.abs(vectors) ** 2, atol=1e-6
    )
    np.testing.assert_allclose(results["wannier"]["centres_A"][0], model.centres / ANGSTROM, atol=1e-6)
    assert results["wannier"]["omega_total_A2"] == pytest.approx(0, abs=1e-8)


@pytest.mark.skipif(not WANNIER90_EXAMPLES.exists(), reason="wannier90-data is not installed")
@pytest.mark.parametrize(
    ("name", "invariant", "total"),
    [
        ("example01/gaas", 3.956862958, 4.466880976),
        ("example02/lead", 6.039099038, 7.751252611),
        ("example03/silicon", 11.849193709, 14.499574503),
        ("example04/copper", 3.662691490, 4.028040058),
    ],
)
def test_spreads_are_those_of_wannier90(tmp_path, name, invariant, total):
    deck = {"source": {"kind": "wannier90", "seedname": str(WANNIER90_EXAMPLES / name)}}
    results = run_here(tmp_path, deck)
    assert results["wannier"]["omega_i_A2"] == pytest.approx(invariant, abs=1e-5)
    assert results["wannier"]["omega_total_A2"] < total + 1e-8
    assert results["warnings"] == [] and "NOTE" not in results["log"]


@pytest.mark.skipif(not shutil.which("postw90.x"), reason="postw90.x is not installed")
def test_conductivity_and_moment_are_those_of_postw90_in_its_gauge(tmp_path):
    """Noisy projections that are not minimised give a gauge in which every term of the position matrix counts."""
    noisy = Calculation()
    noisy.states = noisy.states + 0.1 * random_complex(np.random.default_rng(1), *noisy.states.shape)
    level = round(float(EXACT.energies[:, 2].mean()), 3)
    keywords = {
        "num_iter": 0,
        "dis_num_iter": 0,
        "use_ws_distance": False,
        "spn_formatted": True,
        "fermi_energy": level,
    }
    keywords |= {"berry": True, "berry_task": "ahc", "berry_kmesh": 5, "spin_moment": True, "spin_kmesh": 4}
    win = FILES["win"].replace("dis_froz_max = 1.0e1", "dis_froz_max = 40")  # Above the Fermi level.
    win += "".join(f"{name} = {value}\n" for name, value in keywords.items())
    write_files(tmp_path, FILES | {"win": win, "amn": noisy.files()["amn"]})
    for program in ("wannier90.x", "postw90.x"):
        subprocess.run([program, "seed"], cwd=tmp_path, env=ENVIRONMENT, check=True, timeout=120)
    log = (tmp_path / "seed.wpout").read_text()
    sigma = np.array(re.search(r"AHC \(S/cm\).*\n =+(.*)", log)[1].split(), dtype=float)
    moment = np.array(re.findall(r"[xyz] component: +(\S+)", log), dtype=float)

    filling = {"fermi_energy": level, "temperature": "0 K", "symmetry": False}
    properties = {"ahc": filling | {"mesh": [5, 5, 5], "velocity": "berry"}, "spin": filling | {"mesh": [4, 4, 4]}}
    results = run_here(tmp_path, changed(FROM_CHECKPOINT, {"wannier.replicas": False, "properties": properties}))
    assert np.abs(sigma).max() > 1 and np.abs(moment).max() > 0.01
    np.testing.assert_allclose(results["ahc"]["sigma_S_per_cm"], sigma, atol=1e-3)
    np.testing.assert_allclose(results["spin"]["moment_muB"], moment, atol=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"shuffle": True}, {"offset": 0.5}, {"mesh": (3, 5, 4), "offset": 0.3}], ids=str
)
def test_order_and_offset_of_the_k_points_do_not_matter(tmp_path, options):
    write_files(tmp_path, Calculation(**options).files())
    assert_exact(run_here(tmp_path, DECK))


@pytest.mark.long
def test_compressed_files_on_several_ranks(tmp_path):
    packers = {"mmn": (".gz", gzip), "amn": (".bz2", bz2), "eig": (".xz", lzma)}
    packed = {name + ending: module.compress(FILES[name].encode()) for name, (ending, module) in packers.items()}
    spin = records(
        b"heading".ljust(60), np.int32([6, 64]).tobytes(), *(own.tobytes() for own in EXACT.spin_triangles())
    )
    write_files(tmp_path, packed | {"win": FILES["win"], "spn": spin})
    assert_exact(run(tmp_path, DECK, ranks=3))


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.upper().encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").replace(" ", "\t").encode("utf-16"),
        lambda text: ("! caf\xe9\n" + text.replace("\nend", " # x\n   End")).encode("latin-1"),
        lambda text: text.replace(" = ", ":").replace("1.0e1", "1.0d1").replace("true", ".T."),
        lambda text: text.replace(" = ", " ").replace("1,6-9", "1 6 - 8, 9"),
        lambda text: text[: text.index("begin kpoints")],
        lambda text: (
            text[: text.index("ang\n")] + "Bohr\n5 0 0\n0, 5.5, 0\n0 0 6.1d0\n" + text[text.index("end unit") :]
        ),
    ],
)
def test_ways_of_typing_a_win_file(tmp_path, rewrite):
    write_files(tmp_path, FILES | {"win": rewrite(FILES["win"])})
    results = run_here(tmp_path, DECK)
    assert_exact(results)
    assert "1 to 1 per k-point" in results["log"] and "NOTE" not in results["log"]


@pytest.mark.parametrize(
    "checkpoint",
    [
        {"chk": EXACT.binary_checkpoint()},
        {"chk": EXACT.binary_checkpoint(longest=1000)},
        {"chk": EXACT.binary_checkpoint(order=">")},
        {"chk.fmt.gz": gzip.compress(EXACT.formatted_checkpoint().encode())},
    ],
    ids=["binary", "split records", "big-endian", "formatted"],
)
def test_gauge_of_a_checkpoint_is_used_as_it_is(tmp_path, checkpoint):
    write_files(tmp_path, {name: text for name, text in FILES.items() if name != "amn"} | checkpoint)
    results = run_here(tmp_path, FROM_CHECKPOINT)
    assert_exact(results)
    assert "localisation" not in results["log"]


def test_imported_model_takes_a_self_energy_like_its_hoppings(tmp_path):
    write_files(tmp_path, FILES | {"win": FILES["win"] + "transl_inv = true\n", "tb.dat": hopping_file(EXACT.model)})
    changes = {"moments.self_energy": [[0, 1], [3, 0], [4, 0], [22, 0], [46, 0]], "source.electrons": 1.3}
    changes |= {"properties.ahc": {"mesh": [9, 9, 9], "temperature": 0.1}}
    imported = run_here(tmp_path, changed(DECK, changes | {"source.electrons": 2.3}))  # With the foreign band's.
    source = {"kind": "tight_binding", "file": "seed.tb.dat", "spin": "spinor"}
    direct = run_here(tmp_path, changed(DECK | {"source": source}, changes))
    for section, name in (("points", "weights"), ("ahc", "fermi_energy_eV"), ("ahc", "sigma_S_per_cm")):
        np.testing.assert_allclose(imported[section][name], direct[section][name], atol=1e-5)


def test_columns_that_touch_from_k_10000_on(tmp_path):
    mesh = np.indices((22, 22, 22)).reshape(3, -1).T / 22
    win = FILES["win"].partition("begin kpoints")[0].replace("4 4 4", "22 22 22")
    energies = np.arange(6 * len(mesh)).reshape(-1, 6) / 100 - 500
    eig = "".join(f"{n + 1:5d}{k + 1:5d}{e:18.12f}\n" for (k, n), e in np.ndenumerate(energies))
    write_files(
        tmp_path,
        {"win": win + "begin kpoints\n" + "".join("{} {} {}\n".format(*k) for k in mesh) + "end kpoints", "eig": eig},
    )
    np.testing.assert_allclose(
        read_energies(tmp_path / "seed.eig", read_win(tmp_path / "seed.win", None, True)) / EV, energies
    )


def test_keywords_without_effect_get_a_notice_and_zero_iterations_are_kept(tmp_path):
    write_files(
        tmp_path, FILES | {"win": FILES["win"] + "num_iter = 0\ndis_frozen_max = 3\nberry = true\nconv_tol = 1e-9\n"}
    )
    log = run_here(tmp_path, DECK)["log"]
    assert "dis_frozen_max is not known" in log and "take the place of berry." in log
    assert "localisation" not in log and "conv_tol" not in log


def with_line(ending, number, text):
    lines = FILES[ending].split("\n")
    return {ending: "\n".join([*lines[: number - 1], text, *lines[number:]])}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (with_line("win", 13, ""), r"win:14: expected 'end unit_cell_cart' for the block from line 8"),
        ({"win": FILES["win"].replace("end kpoints", "")}, "win:14: this block has no 'end kpoints'"),
        (with_line("win", 3, "num_wann 4"), "win:3: num_wann was already given on line 1"),
        (with_line("win", 3, "spinors = yes"), "win:3: expected true or false"),
        (with_line("win", 4, "mp_grid = 4 4"), "win:4: expected 3 whole numbers"),
        (with_line("win", 4, "mp_grid = 9999999 9999999 9999999"), "win:14: .*there are 64 k-points"),
        (with_line("win", 16, "0 0.1 0"), r"win:14: k = \(0, 0.1, 0\) is not on the 4×4×4 mesh"),
        (with_line("win", 5, "site_symmetry = true"), "win:5: site_symmetry is not supported"),
        (with_line("win", 5, "dis_spheres_num = 1"), "win:5: dis_spheres_num is not supported"),
        (with_line("win", 6, "dis_froz_max = 200"), r"holds 5 states at k = .*upper bound of 189.99 eV .*dis_froz"),
        (with_line("win", 5, "dis_win_max = 20"), r"holds 2 states at k = .*upper bound of"),
        (with_line("win", 7, "exclude_bands = 1"), r"nnkp:\d+: exclude_bands differs from seed.win"),
        (with_line("mmn", 2, "6 64 2000000000"), r"mmn:\d+: the file ends within the overlaps"),
        (with_line("mmn", 2, "7 64 6"), "mmn:2: it has 7 bands at 64 k-points, and the .win 6 at 64"),
        (with_line("mmn", 5000, "0.1 ************"), "mmn:5000: .*too large for the writer's format"),
        (with_line("mmn", 3 + 37 * 50, "9 65 0 0 0"), "mmn:1853: expected two k-points"),
        (with_line("mmn", 3 + 37 * 50, "9 9 0 0 0"), "mmn:1853: this neighbour is not among"),
        ({"mmn": FILES["mmn"][:-500]}, r"mmn:\d+: the file ends within the overlaps"),
        (with_line("amn", 9, "1 1 1 0 0"), "amn:3: these indices come again"),
        (with_line("amn", 2, "6 64 5"), "amn:2: there are 5 projections"),
        (with_line("eig", 7, "    7    1  0.0"), "eig:7: expected indices up to 6, 64"),
        (with_line("eig", 7, "    1    2  NaN"), "eig:7: expected a finite number"),
        ({"spn": FILES["spn"][:-500]}, r"spn:\d+: the file ends within the spin matrices"),
        ({"chk": EXACT.binary_checkpoint()[:-3000]}, r"chk: record \d+: the file ends within the overlaps"),
        ({"chk": Calculation(size=2).binary_checkpoint()}, "chk: record 2: num_bands is 4, and this run has 6"),
        ({"chk": EXACT.binary_checkpoint().replace(b"postwann", b"postdis ")}, "chk: record 12: .*had not finished"),
        ({"chk": Calculation(shuffle=True).binary_checkpoint()}, "chk was not made from this run's overlaps"),
        ({"chk.fmt": EXACT.formatted_checkpoint()[:-3000]}, r"chk.fmt:\d+: the file ends within"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_bad_file_gets_its_name_line_and_cause(tmp_path, files, message):
    write_files(tmp_path, FILES | files)
    with pytest.raises(InputError, match=message):
        run_here(tmp_path, FROM_CHECKPOINT if "chk" in next(iter(files)) else DECK)


@pytest.mark.parametrize("ending", ["win", "mmn", "amn", "eig"])
def test_missing_file_is_named_before_any_work(tmp_path, ending):
    write_files(tmp_path, {name: text for name, text in FILES.items() if name != ending})
    with pytest.raises(InputError, match=rf"deck.yaml:\d+: source.seedname: .*seed.{ending}: No such file"):
        read_problem(write_deck(tmp_path, DECK))
