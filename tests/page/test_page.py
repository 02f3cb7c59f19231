"""report.html of runs and scans, however they end."""

import json
import re
import shutil
import subprocess
import sys
from base64 import b64decode
from html.parser import HTMLParser

import pytest

import mlsmwf_hpc
from mlsmwf_hpc.cli import main
from mlsmwf_hpc.errors import NotConvergedError, RunError, StoppedEarly
from mlsmwf_hpc.output.ownership import LIST_NAME
from mlsmwf_hpc.properties.ahc import AnomalousHall
from tests.helpers.decks import ARCHIVES, EXAMPLES, SILICON, changed, run_here, write_deck
from tests.helpers.environment import ENVIRONMENT
from tests.helpers.rashba import TILTED, rashba
from tests.helpers.scans import SMALL, scan

pytestmark = pytest.mark.usefixtures("no_collection")

MARKUP = "<b id=x>&amp;'{{7*7}}"


class Page(HTMLParser):
    """The tags of a page with their attributes, and its text by the id of each section."""

    def __init__(self, folder, name="report.html"):
        super().__init__()
        self.tags, self.text, self._section = [], {"": ""}, ""
        self.feed((folder / name).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "section":
            self._section = dict(attributes)["id"]
            self.text[self._section] = ""

    def handle_data(self, data):
        self.text[self._section] += data

    def attributes(self, name):
        return [attributes[name] for _, attributes in self.tags if name in attributes]


def failing_with(monkeypatch, error, when=lambda model: True):
    def compute(self, model, work, plain=AnomalousHall.compute):
        if when(model):
            work.log.warning("A last warning.")
            raise error
        return plain(self, model, work)

    monkeypatch.setattr(AnomalousHall, "compute", compute)


@pytest.mark.long
def test_shells_have_a_row_for_each_spin_and_their_figure_and_are_called_an_extension(tmp_path):
    shells = run_here(tmp_path, EXAMPLES / "dmft.yaml", "properties=null")["shells"]
    page = Page(tmp_path / "out")
    rows = re.findall(r"functions 1 ([↑↓])\s*(0\.\d{1,4})", page.text["results"])
    assert rows == [
        (arrow, f"{count:.4f}".rstrip("0")) for arrow, count in zip("↑↓", shells["occupations"][0], strict=True)
    ]
    assert "extension of the paper" in page.text["results"] and "without vertex corrections" in page.text["results"]
    assert "their fits" in page.attributes("alt")[0]


def test_finished_run_has_its_numbers_and_figures_in_order_and_needs_no_other_file(tmp_path):
    properties = {"ahc": {"mesh": [12, 12, 1], "temperature": "2000 K"}, "bands": {"count": 10}}
    results = run_here(tmp_path, rashba(TILTED) | {"properties": properties})
    page = Page(tmp_path / "out")
    assert list(page.text)[1:] == ["verdict", "results", "figures", "convergence", "settings", "citations"]
    assert "Finished" in page.text["verdict"] and results["deck"] in page.text["settings"]
    value, error = map(float, re.search(r"xy (\S+) ± (\S+) S/cm", page.text["results"]).groups())
    assert error == pytest.approx(results["ahc"]["error_S_per_cm"][2], rel=0.05)
    assert value == pytest.approx(results["ahc"]["sigma_S_per_cm"][2], abs=error / 10)
    (source,), (alt,) = page.attributes("src"), page.attributes("alt")
    assert b64decode(source.partition(",")[2]) == (tmp_path / "out" / "bands.png").read_bytes() and "Bands" in alt
    assert page.attributes("href") == ["data:,"] and "script" not in dict(page.tags)
    cited = page.text["citations"]
    assert "2301.04734" in cited and "195118" in cited
    assert not any(unused in cited for unused in ("Marzari", "SeeK", "spglib", "Perdew"))


@pytest.mark.parametrize(
    ("error", "finding"), [(5.0, None), (30.0, "has an error of 50 %"), (110.0, "is zero within its error")]
)
def test_verdict_names_a_result_with_a_large_error(tmp_path, error, finding):
    results = run_here(tmp_path, SMALL)
    results["ahc"] |= {"sigma_S_per_cm": [0.0, 0.0, -60.0], "error_S_per_cm": [0.0, 0.0, error]}
    (tmp_path / "out" / "results.json").write_text(json.dumps(results))
    main(["plot", str(tmp_path / "out")])
    verdict = Page(tmp_path / "out").text["verdict"]
    assert f"ahc.sigma_S_per_cm {finding}" in verdict if finding else "ahc" not in verdict


def test_verdict_names_a_spectrum_from_too_coarse_a_mesh(tmp_path, without_figures):
    results = run_here(tmp_path, SMALL | {"properties": {"dos": {"mesh": [6, 6, 1], "broadening": 0.02}}})
    assert results["dos"]["relative_error"] > 0.1
    assert "of its highest peak" in Page(tmp_path / "out").text["verdict"]


def test_users_text_stays_text(tmp_path, without_figures, monkeypatch):
    code = (EXAMPLES / "drude.py").read_text().replace('"eV²"', repr("<i>u")).replace('"drude"', '"bands"')
    (tmp_path / f"{MARKUP}.py").write_text(code)
    deck = SMALL | {"observables": [f"{MARKUP}.py"], "properties": {"bands": {"mesh": [4, 1, 1], "temperature": 0.3}}}
    monkeypatch.setattr("mlsmwf_hpc.workflow.driver.describe", lambda problem, log, *_: log.warning(MARKUP))
    run_here(tmp_path, write_deck(tmp_path, deck).rename(tmp_path / f"{MARKUP}.yaml"))
    page = Page(tmp_path / "out")
    assert "x" not in page.attributes("id") and "i" not in dict(page.tags)
    assert MARKUP in page.text[""] and MARKUP in page.text["verdict"] and "<b id=x>" in page.text["settings"]
    assert "with 1 warning" in page.text["verdict"] and re.search(r"xx \S+ ± \S+ <i>u", page.text["results"])


@pytest.mark.parametrize(
    ("error", "headline"),
    [(NotConvergedError(MARKUP), "has failed"), (StoppedEarly(MARKUP), "has stopped"), (KeyError(7), "has failed")],
)
def test_run_that_ends_early_says_so_also_after_plot(tmp_path, monkeypatch, capsys, error, headline):
    run_here(tmp_path, SMALL)
    failing_with(monkeypatch, error)
    with pytest.raises(type(error)):
        run_here(tmp_path, SMALL, "source.fermi_energy=1")
    page = Page(tmp_path / "out")
    assert all(words in page.text["verdict"] for words in (headline, str(error), "A last warning."))
    assert "Chosen k-points" in page.text["results"] and "sigma" not in page.text["results"]
    assert "citations" not in page.text
    (tmp_path / "out" / "report.html").unlink()
    assert main(["plot", str(tmp_path / "out")]) == 2 and "is not finished" in capsys.readouterr().err
    assert Page(tmp_path / "out").text["verdict"] == page.text["verdict"]


def test_plot_without_a_figure_writes_the_page_and_keeps_its_exit_status(tmp_path, capsys):
    run_here(tmp_path, SMALL)
    (tmp_path / "out" / "report.html").unlink()
    assert main(["plot", str(tmp_path / "out")]) == 2 and "nothing to draw" in capsys.readouterr().err
    assert "Finished" in Page(tmp_path / "out").text["verdict"]


def test_page_of_a_run_under_way_has_its_results_so_far(tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr("mlsmwf_hpc.workflow.recorder.PAGE_INTERVAL", 0)
    failing_with(monkeypatch, None, lambda model: seen.append(Page(tmp_path / "out").text))
    run_here(tmp_path, SMALL)
    assert "not reached its end" in seen[0]["verdict"] and "Chosen k-points" in seen[0]["results"]


@pytest.mark.parametrize("is_edited", [False, True])
def test_users_page_is_left_alone_and_ours_is_known_without_the_list(tmp_path, is_edited):
    run_here(tmp_path, SMALL)
    path = tmp_path / "out" / "report.html"
    before = path.read_text().replace("Results", "My results" if is_edited else "Results")
    path.write_text(before)
    (tmp_path / "out" / LIST_NAME).unlink()
    results = run_here(tmp_path, SMALL, "source.fermi_energy=1")
    main(["plot", str(tmp_path / "out")])
    assert results["complete"]
    assert (path.read_text() == before) == ("is left alone" in results["log"]) == is_edited


def test_fault_in_the_page_costs_a_note_only(tmp_path, monkeypatch):
    monkeypatch.setattr("mlsmwf_hpc.page.contents.run_verdict", lambda *_: 1 / 0)
    results = run_here(tmp_path, SMALL)
    assert results["complete"] and not results["warnings"] and "report.html could not be written" in results["log"]


def test_scan_shows_its_failures_and_leads_to_its_points(tmp_path, monkeypatch, blank_figures):
    failing_with(monkeypatch, NotConvergedError(MARKUP), lambda model: model.fermi_level > 0)
    with pytest.raises(RunError):
        scan(write_deck(tmp_path, SMALL), tmp_path, "source.fermi_energy", "-1 eV", "1 eV")
    page = Page(tmp_path)
    assert "1 of the 2 points tried failed" in page.text["verdict"] and MARKUP in page.text["verdict"]
    assert page.attributes("href")[1:] == ["./source.fermi_energy%3D-1eV/report.html"]
    assert "ahc.fermi_energy_eV" in page.text["results"] and "2301.04734" in page.text["citations"]

    failing_with(monkeypatch, StoppedEarly("time"))
    with pytest.raises(StoppedEarly):
        scan(tmp_path / "deck.yaml", tmp_path, "source.fermi_energy", "2 eV")
    assert "not reached its end" in Page(tmp_path).text["verdict"] and "results" not in Page(tmp_path).text


def test_run_and_scan_in_one_folder_have_a_page_each(tmp_path, blank_figures):
    mlsmwf_hpc.run(write_deck(tmp_path, SMALL), tmp_path, quiet=True)
    scan(tmp_path / "deck.yaml", tmp_path, "source.fermi_energy", "0")
    assert "deck.yaml" in Page(tmp_path).text[""] and "Scan of" in Page(tmp_path, "scan.html").text[""]


def test_released_results_get_a_page_with_those_of_a_later_version(tmp_path):
    shutil.unpack_archive(ARCHIVES / "format_1.tar.xz", tmp_path)
    folder = tmp_path / "silicon" / "out"
    results = json.loads((folder / "results.json").read_text())
    results["scf"]["residuals"] = [1e-1, 1e-2, 1e-5]
    results["unheard_of"] = {"gap_meV": 12.5}
    (folder / "results.json").write_text(json.dumps(results))
    main(["plot", str(folder)])
    page = Page(folder)
    assert f"off by {results['wannier']['check_rms_meV']:.1f} meV" in page.text["verdict"]
    assert "within 1 eV of the Fermi level" in page.text["verdict"]
    assert "12.5 meV" in page.text["results"] and all(
        name in page.text["citations"] for name in ("Troullier", "spglib")
    )
    first, second, third = map(float, page.attributes("cy"))
    assert third - second == pytest.approx(3 * (second - first)) and second > first


@pytest.mark.long
@pytest.mark.parametrize("name", ["run", "scan"])
def test_plot_writes_the_page_of_a_released_folder_without_mpi(tmp_path, name):
    shutil.unpack_archive(ARCHIVES / "folders_0.1.0.tar.xz", tmp_path)
    program = "import sys; sys.modules['mpi4py.MPI'] = None; from mlsmwf_hpc.cli import main; sys.exit(main())"
    subprocess.run([sys.executable, "-c", program, "plot", tmp_path / name], env=ENVIRONMENT, check=True)
    assert "Finished" in Page(tmp_path / name).text["verdict"] and Page(tmp_path / name).attributes("src")


@pytest.mark.long
def test_plane_waves_cite_what_they_have_used(tmp_path, without_figures):
    wannier = {"mesh": [2, 2, 2], "projections": {"Si": ["s", "p"]}, "check_points": 1}
    properties = {"bands": {"count": 20, "direct_points": 0}}
    run_here(tmp_path, changed(SILICON, {"moments.basis_states": 14, "wannier": wannier, "properties": properties}))
    page = Page(tmp_path / "out")
    assert all(name in page.text["citations"] for name in ("Zunger", "Troullier", "Souza", "Hinuma", "Togo"))
    assert "Setten" not in page.text["citations"] and "polyline" in dict(page.tags)
