"""PseudoDojo's files: their names, fetching them into the cache, and reading them in a run."""

import gzip
import os
import re
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from mlsmwf_hpc.cli import main
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.pseudopotentials import download
from mlsmwf_hpc.pseudopotentials.cache import CACHE_VARIABLE, MIRROR_VARIABLE, cache_folder, read_dojo_file
from mlsmwf_hpc.pseudopotentials.dojo import dojo_file, dojo_files
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import SILICON, changed, write_deck
from tests.helpers.dojo import FileHandler, serving, stand_in_tables
from tests.helpers.structure_files import DIAMOND, WITHOUT_MPI, structure

NAME, CACHED, MIRRORED = "dojo:pbe-sr/Si", Path("cache/pbe-sr/Si.upf"), Path("mirror/pbe-sr/Si.upf")


@pytest.fixture
def tables(tmp_path, monkeypatch):
    with stand_in_tables(tmp_path, monkeypatch):
        yield tmp_path / "mirror"


def deck_naming(name, cutoff="36 Ry"):
    return write_deck(Path.cwd(), changed(SILICON, {"source.pseudopotentials.Si": name, "source.cutoff": cutoff}))


def compress(path):
    Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes(), 1))
    path.unlink()


def test_list_has_every_file_once():
    files = dojo_files()
    assert Counter(file.table.name for file in files) == {"pbe-fr": 70, "pbe-sr": 72, "lda-fr": 68, "lda-sr": 70}
    assert len({file.sha256 for file in files}) == len({file.address for file in files}) == len(files)
    assert all(re.fullmatch("[0-9a-f]{64}", file.sha256) and sorted(file.hints) == [*file.hints] for file in files)
    assert dojo_file("dojo:lda-fr/Fe").address.endswith("/Fe/Fe-sp_r.upf")
    assert dojo_file("DOJO:PBE-FR/fe.upf").address.endswith("/dojo.nc.fr.pbe.v0_4.standard.upf/Fe.upf")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("dojo:Fe", "needs a table and an element"),
        ("dojo:pbe_fr/Fe", "Did you mean 'pbe-fr'"),
        ("dojo:lda-fr/Pt", "no file for 'Pt'. Name dojo:pbe-fr/Pt, dojo:pbe-sr/Pt, dojo:lda-sr/Pt, or"),
        ("dojo:pbe-fr/Gd", "no file for 'Gd'. Name a norm-conserving"),
    ],
)
def test_wrong_names_get_a_remedy(name, message):
    with pytest.raises(InputError, match=message):
        dojo_file(name)


def test_cache_lies_with_the_users_others(tmp_path, monkeypatch):
    monkeypatch.delenv(CACHE_VARIABLE)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache_folder() == tmp_path / "mlsmwf" / "pseudodojo"


@pytest.mark.parametrize("is_compressed", [False, True])
def test_only_fetch_downloads_and_only_once(tables, monkeypatch, capsys, is_compressed):
    content, deck = MIRRORED.read_bytes(), deck_naming(NAME)
    if is_compressed:
        compress(MIRRORED)
    with serving(tables, monkeypatch) as asked:
        with pytest.raises(InputError, match=f"pseudopotentials.Si: .*never downloads.*mlsmwf fetch {NAME}"):
            read_problem(deck)
        assert asked == []
        assert main(["fetch", str(deck)]) == main(["fetch", "pbe-sr/Si"]) == 0
        assert asked == ["/pbe-sr/Si.upf", "/pbe-sr/Si.upf.gz"][: 1 + is_compressed]
    assert CACHED.read_bytes() == content and CACHED.stat().st_mode == deck.stat().st_mode
    assert re.search("fetched.*van Setten.*already there", capsys.readouterr().out, re.DOTALL)
    assert read_problem(deck).system.pseudos["Si"].functional == "PBE"


def test_without_a_mirror_the_published_address_is_asked(tables, monkeypatch):
    with serving(tables, monkeypatch) as asked:
        monkeypatch.setattr(type(dojo_file(NAME)), "address", os.environ[MIRROR_VARIABLE] + "pbe-sr/Si.upf")
        monkeypatch.delenv(MIRROR_VARIABLE)
        assert main(["fetch", NAME]) == 0 and asked == ["/pbe-sr/Si.upf"]


def test_fetch_takes_elements_and_tables(tables, capsys):
    assert main(["fetch", "Ni", "xx"]) == 2 and not Path("cache").exists()
    assert main(["fetch", "Ni"]) == 0
    assert {path.parent.name for path in Path("cache").glob("*/Ni.upf")} == {"pbe-fr", "pbe-sr", "lda-sr"}
    assert main(["fetch", "lda-fr"]) == 2 and "there is no lda-fr/H_r.upf" in capsys.readouterr().err


def test_fetch_needs_no_mpi(tmp_path):
    program = WITHOUT_MPI + "from mlsmwf_hpc.cli import main; sys.exit(main(['fetch', sys.argv[1]]))"
    assert subprocess.run([sys.executable, "-c", program, write_deck(tmp_path, SILICON)]).returncode == 0


def test_fetch_refuses_what_is_no_deck(tmp_path, capsys):
    assert main(["fetch", str(structure(tmp_path, "si.cif", DIAMOND))]) == 2 and "no deck" in capsys.readouterr().err


def test_mirror_folder_is_read_in_place_and_gives_the_stages_of_the_plain_file(tables, capsys):
    by_path = read_problem(deck_naming(str(MIRRORED))).scf_stage()
    compress(MIRRORED)
    problem = read_problem(deck_naming(NAME))
    assert problem.scf_stage().inputs == by_path.inputs and problem.notices == [] and not Path("cache").exists()
    assert main(["check", str(deck_naming(NAME, "20 Ry"))]) == 0
    assert re.search("CC BY 4.0: van Setten.*recommends 28, 36 or 48 Ry", capsys.readouterr().out, re.DOTALL)


def test_damaged_file_is_never_read_and_is_fetched_again(tables, monkeypatch):
    CACHED.parent.mkdir(parents=True)
    CACHED.write_text(MIRRORED.read_text().replace("PBE", "PZ"))
    assert read_dojo_file(dojo_file(NAME)).functional == "PBE"
    with serving(tables, monkeypatch):
        with pytest.raises(InputError, match=r"Si.upf is damaged.*mlsmwf fetch"):
            read_dojo_file(dojo_file(NAME))
        assert main(["fetch", NAME]) == 0 and CACHED.read_bytes() == MIRRORED.read_bytes()


class LoginPage(FileHandler):
    promised = 6

    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Length", str(self.promised))
        self.end_headers()
        self.wfile.write(b"<html>")


class CutShort(LoginPage):
    promised = 1000


class Silent(FileHandler):
    def do_GET(self):
        time.sleep(0.3)


@pytest.mark.parametrize(
    ("handler", "reason"),
    [(FileHandler, "answered 404"), (LoginPage, "checksum"), (CutShort, "broke off|checksum"), (Silent, "no answer")],
)
def test_failed_download_says_what_to_do_and_leaves_nothing(tables, monkeypatch, capsys, handler, reason):
    monkeypatch.setattr(download, "TIMEOUT", 0.05 if handler is Silent else 10)
    MIRRORED.unlink()
    with serving(tables, monkeypatch, handler):
        assert main(["fetch", NAME]) == 2
    assert re.search(f"({reason}).*{MIRROR_VARIABLE}.*another machine", capsys.readouterr().err)
    assert list(CACHED.parent.iterdir()) == []


def test_password_of_a_mirror_is_not_shown(tables, monkeypatch, capsys):
    MIRRORED.unlink()
    with serving(tables, monkeypatch):
        monkeypatch.setenv(MIRROR_VARIABLE, os.environ[MIRROR_VARIABLE].replace("://", "://me:secret@"))
        assert main(["fetch", NAME]) == 2 and "secret" not in capsys.readouterr().err


def test_cache_that_cannot_be_written_is_still_read(tables, monkeypatch, capsys):
    """Permissions do not hold for root, so a file stands where the folder of one table should be."""
    with serving(tables, monkeypatch):
        assert main(["fetch", NAME]) == 0
        Path("cache/pbe-fr").touch()
        monkeypatch.setattr("tempfile.NamedTemporaryFile", None)
        assert main(["fetch", NAME]) == 0 and read_dojo_file(dojo_file(NAME)).element == "Si"
        monkeypatch.setenv(CACHE_VARIABLE, "cache/pbe-fr")
        assert main(["fetch", NAME]) == 2 and f"Set {CACHE_VARIABLE}" in capsys.readouterr().err


def test_jobs_may_fetch_and_read_at_once(tables, monkeypatch):
    def job(_):
        download.fetch(dojo_file(NAME))
        return read_dojo_file(dojo_file(NAME)).element

    with serving(tables, monkeypatch), ThreadPoolExecutor(4) as pool:
        assert list(pool.map(job, range(4))) == ["Si"] * 4
    assert list(CACHED.parent.iterdir()) == [CACHED]
