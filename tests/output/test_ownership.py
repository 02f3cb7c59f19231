"""Runs, scans and plots replace and remove only what they wrote."""

import json
import os
import re
import shutil
from contextlib import suppress
from pathlib import Path

import h5py
import pytest

import mlsmwf_hpc
from mlsmwf_hpc import InputError
from mlsmwf_hpc.output.ownership import LIST_NAME, OutputFolder
from mlsmwf_hpc.output.reading import redraw
from mlsmwf_hpc.properties.shared.path import corner_label
from mlsmwf_hpc.properties.shared.registry import drawer_for
from mlsmwf_hpc.workflow.outputs import output_names, require_free_names
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import ARCHIVES, changed, write_deck
from tests.helpers.scans import SMALL, scan

pytestmark = pytest.mark.usefixtures("no_collection")

# A run with every kind of export, its figure in all formats, and a scan, as version 0.1.0 wrote them.
RELEASED = ARCHIVES / "folders_0.1.0.tar.xz"
HALL_ONLY = {"wannier": None, "export": None, "properties": {"ahc": {"mesh": [5, 1, 1]}}}
NOTES = b"my notes\n"


def run(deck, folder, **overrides):
    return mlsmwf_hpc.run(deck, folder, overrides=overrides, quiet=True)


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def put(folder, *names):
    for path in (folder / name for name in names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(NOTES)


@pytest.fixture
def released(tmp_path):
    shutil.unpack_archive(RELEASED, tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The deck of the released folders, run by this version."""
    root = tmp_path_factory.mktemp("finished")
    shutil.unpack_archive(RELEASED, root)
    run(root / "deck.yaml", root / "out")
    return root


@pytest.fixture
def copied(finished, tmp_path):
    return Path(shutil.copytree(finished / "out", tmp_path / "copy", copy_function=shutil.copyfile))


def test_names_foreseen_are_those_written_and_each_is_refused_untouched(finished, tmp_path):
    problem = read_problem(finished / "deck.yaml")
    written = {name for name, content in contents(finished / "out").items() if content and "checkpoints" not in name}
    written.remove("report.html")  # A user's page is no reason to refuse a run.
    assert written == {*output_names(problem), "run.log", LIST_NAME}
    for number, name in enumerate([*written, ".lock", "checkpoints", "wannier90"]):
        put(folder := tmp_path / str(number), name)
        before = contents(folder)
        with pytest.raises(InputError, match=f"^{re.escape(str(folder / name))} would be overwritten"):
            run(finished / "deck.yaml", folder) if number == 0 else require_free_names(problem, folder)
        assert contents(folder) == before


def test_run_in_a_users_folder_leaves_the_names_that_it_does_not_need(tmp_path, monkeypatch):
    names = ["bands.dat", "dos.dat", "bands.pdf", "ahc.png", "moments.h5", "scan.json", "wannier90", ".draft.ahc.dat"]
    names += ["functions/w001_physical.xsf", "checkpoints/.draft.epoch", "checkpoints/ahc-0123456789abcdef.txt"]
    put(tmp_path, *names)
    monkeypatch.chdir(tmp_path)
    run(write_deck(tmp_path, SMALL), ".")
    (checkpoint,) = tmp_path.glob("checkpoints/ahc-*.h5")
    names.append(f"checkpoints/{checkpoint.stem}.backup.1.h5")
    put(tmp_path, names[-1], checkpoint)
    run("deck.yaml", ".")
    assert {(tmp_path / name).read_bytes() for name in (*names, f"{checkpoint}.kept1")} == {NOTES}


def test_copy_is_ours_but_not_what_a_user_changed_in_it(finished, copied):
    deck, edited = finished / "deck.yaml", (copied / "bands.dat").read_text().replace("-2", "-3")
    (copied / "bands.dat").write_text(edited)
    (copied / "model.h5").rename(copied / "mine.h5")
    (copied / "model.h5").symlink_to("mine.h5")
    with pytest.raises(InputError, match=r"^\S*bands.dat, \S*model.h5 would"):
        run(deck, copied)
    (copied / "model.h5").unlink()
    run(deck, copied, **HALL_ONLY)
    assert (copied / "bands.dat").read_text() == edited and not (copied / "bands.png").exists()
    assert (copied / "moments.h5").exists()


def test_copy_without_hidden_files_is_ours(finished, copied):
    (copied / LIST_NAME).unlink()
    assert OutputFolder(copied).foreign(output_names(read_problem(finished / "deck.yaml"))) == []


def flipped_in_an_array(path):
    with h5py.File(path) as file:
        place = file["bands/energies_eV"].id.get_offset()
    content = bytearray(path.read_bytes())
    content[place] ^= 1
    return bytes(content)


@pytest.mark.parametrize("has_list", [True, False])
def test_damaged_results_are_kept_aside_and_written_anew(released, copied, has_list):
    folder = copied if has_list else released / "run"
    damaged = {"results.h5": flipped_in_an_array(folder / "results.h5")}
    damaged |= {name: (folder / name).read_bytes()[:200] for name in ("results.json", "model.h5")}
    blank = {"status.json": b"", "ahc.dat": bytes(99), "run.log": bytes(99)} if has_list else {LIST_NAME: b""}
    for name, content in (damaged | blank).items():
        (folder / name).write_bytes(content)
    assert run(released / "deck.yaml", folder, **HALL_ONLY)["complete"]
    assert {path.stem: path.read_bytes() for path in folder.glob("*.kept*")} == damaged
    assert (folder / "run.log").read_text().count("was damaged, and is kept as") == 3
    require_free_names(read_problem(released / "deck.yaml"), folder)


def test_edits_are_no_damage_and_neither_is_an_empty_file_of_a_user(copied):
    with (copied / "results.json").open("a") as file:
        file.write("my notes")
    with h5py.File(copied / "results.h5", "r+") as file:
        file["mine"] = [1, 2]
    put(copied, "model.h5")
    (copied / "dos.dat").touch()
    names = ["results.json", "results.h5", "model.h5", "dos.dat"]
    assert OutputFolder(copied).foreign(names) == [copied / name for name in names]


def test_damaged_table_of_a_scan_is_written_anew(tmp_path, blank_figures):
    arguments = (write_deck(tmp_path, SMALL), tmp_path, "source.fermi_energy", "0")
    scan(*arguments)
    os.truncate(tmp_path / "scan.json", 50)
    os.truncate(tmp_path / "scan.png", 0)
    scan(*arguments)
    assert json.loads((tmp_path / "scan.json").read_text())["complete"] and (tmp_path / "scan.json.kept1").exists()


def test_input_is_not_overwritten_even_if_a_run_wrote_it(copied):
    deck = changed(SMALL, {"source": {"kind": "tight_binding", "file": "wannier90/model_tb.dat", "electrons": 1}})
    del deck["structure"]
    require_free_names(read_problem(write_deck(copied, deck)), copied)
    with pytest.raises(InputError, match=r"source\.file: this run reads .*model_tb\.dat"):
        run(copied / "deck.yaml", copied, export={"hoppings": True})


def test_name_taken_during_the_run_is_not_overwritten(tmp_path):
    files = OutputFolder(tmp_path)
    files.adopt()
    with pytest.raises(InputError, match=r"dos\.dat would"), files.writing("dos.dat") as (draft,):
        draft.write_text("1 2")
        put(tmp_path, "dos.dat")
    assert contents(tmp_path).keys() == {"dos.dat", LIST_NAME} and (tmp_path / "dos.dat").read_bytes() == NOTES


def test_kill_at_any_flush_or_removal_disowns_nothing(released, monkeypatch):
    """The folder is judged as it stands before and after each step that changes it."""
    folder, states = released / "run", []
    names = output_names(read_problem(released / "deck.yaml"))
    for name in [*folder.glob("wannier90/*"), *folder.glob("bands.[ps]*")]:
        name.unlink()

    def watched(step):
        def call(*arguments, **options):
            step(*arguments, **options)
            states.append(OutputFolder(folder).foreign(names))

        return call

    for name in ("fsync", "replace", "unlink"):
        monkeypatch.setattr(os, name, watched(getattr(os, name)))
    run(released / "deck.yaml", folder, **HALL_ONLY)
    assert len(states) > 30 and not any(states)


def test_released_folder_is_ours(released):
    folder = released / "run"
    names = [name for name, content in contents(folder).items() if content and not name.startswith(("check", "run."))]
    assert len(names) == 18 and OutputFolder(folder).foreign(names) == []
    put(folder, "dos.dat")
    run(released / "deck.yaml", folder, **HALL_ONLY)
    assert not list(folder.glob("bands.*")) and (folder / "dos.dat").read_bytes() == NOTES


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("bands.dat", b"\n", b"\n# for the paper\n"),
        ("bands.dat", b" -2 ", b" -3 "),
        ("results.json", b'"bands": 1', b'"bands": 2'),
        ("wannier90/poles.win", b"num_iter = 1000", b"num_iter = 2000"),
        ("wannier90/poles.win", b"\nbegin", b"bands_plot = true\n\nbegin"),
        ("wannier90/model_hr.dat", b"from mlsmwf", b"written on"),
        ("bands.png", b"Matplotlib", b"An editor."),
    ],
)
def test_edited_file_of_a_released_folder_is_not_ours(released, name, old, new):
    path = released / "run" / name
    path.write_bytes(path.read_bytes().replace(old, new))
    assert OutputFolder(released / "run").foreign([name, "results.h5", "ahc.dat"]) == [path]


def test_files_taken_from_another_run_are_the_users(released):
    (folder := released / "mine").mkdir()
    names = ["bands.dat", "bands.png", "model.h5", "moments.h5"]
    for name in names:
        shutil.copy(released / "run" / name, folder)
    assert len(OutputFolder(folder).foreign(names)) == len(names)


def test_plot_refuses_a_users_figure_and_a_run_removes_those_of_plot(finished, copied):
    put(copied, "bands.pdf", "scan.json")
    with pytest.raises(InputError, match=r"bands\.pdf would"):
        list(redraw(copied, drawer_for, ("svg", "pdf"), 8.6, None))
    assert not (copied / "bands.svg").exists()
    assert list(redraw(copied, drawer_for, ("svg",), 8.6, None)) == [copied / "bands.svg"]
    assert "K_prime" in (copied / "bands.svg").read_text()
    run(finished / "deck.yaml", copied, **HALL_ONLY)
    assert [path.name for path in copied.glob("bands.*")] == ["bands.pdf"]


@pytest.mark.parametrize(
    "name", ["scan.dat", "scan_source.fermi_energy.png", "source.electrons=1", "source.electrons=1/ahc.dat"]
)
def test_scan_refuses_before_its_first_point(released, name):
    deck = write_deck(released / "deck", changed(SMALL, {"source.fermi_energy": None}))
    put(released / "scan", name)
    before = contents(released / "scan")
    with pytest.raises(InputError, match=f"{name} would"):
        scan(deck, released / "scan", "source.electrons", "0.5", "1")
    assert contents(released / "scan") == before


def test_released_scan_is_renamed_and_a_point_may_be_moved_out(released, blank_figures):
    folder, deck = released / "scan", write_deck(released / "deck", SMALL)
    put(folder, "scan.pdf")
    before = contents(folder)
    scan(deck, folder, "properties.ahc.temperature", "0.1")
    after = contents(folder)
    assert all(after[f"scan_source.fermi_energy.{own}"] == before[f"scan.{own}"] for own in ("json", "dat", "png"))
    assert after["scan.pdf"] == NOTES and json.loads(after["scan.json"])["key"] == "properties.ahc.temperature"
    moved = (folder / "source.fermi_energy=0").rename(released / "moved")
    assert run(deck, moved)["complete"] and not (released / "checkpoints").exists()


@pytest.mark.parametrize("options", [{}, {"mode": "r+"}, {"locking": True}, {"locking": "best-effort"}])
def test_files_are_read_while_h5py_has_them_open(copied, options):
    with h5py.File(copied / "model.h5", **options) as model, h5py.File(copied / "results.h5", **options):
        assert mlsmwf_hpc.load_model(copied).bands([0, 0, 0])["energies_eV"] == pytest.approx([-2])
        assert mlsmwf_hpc.load_results(copied)["complete"] and "model" in model


def test_failure_under_the_python_interface_is_logged(tmp_path, monkeypatch):
    monkeypatch.setattr("mlsmwf_hpc.properties.points.Points.report", lambda *_: 1 / 0)
    with suppress(ZeroDivisionError):
        run(write_deck(tmp_path, SMALL), tmp_path / "out")
    assert (tmp_path / "out" / "run.log").read_text().endswith("ZeroDivisionError: division by zero\n")


def test_underscore_of_a_label_stays_unless_digits_follow():
    labels = ["K_prime", "X_1", "Σ_10|Y_2", "K_prime_2", "A_"]
    assert [corner_label(label) for label in labels] == ["K_prime", "X₁", "Σ₁₀|Y₂", "K_prime₂", "A_"]
