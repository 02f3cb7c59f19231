"""Recognising our files in an output folder that has no list of them, as the first release left it.

A file counts if the results in the folder account for it, and it still has the exact form in which it was written.
"""

import json
import mmap
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import yaml

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.formats.moment_file.layout import MOMENT_DATASETS
from mlsmwf_hpc.formats.safe_writing import is_plain_file
from mlsmwf_hpc.output.seal import PAGE_NAME, SCAN_PAGE_NAME, is_sealed

FIRST_RELEASE = "0.1.0"
UNREADABLE = (*hdf5.DAMAGE, InputError, AttributeError, IndexError, yaml.YAMLError)
SUMMARY_KEYS = {"format_version", "code_version", "complete", "warnings", "timings_s", "libraries", "deck", "mpi"}
SCAN_KEYS = {"format_version", "code_version", "complete", "key", "values", "numbers", "columns", "panels", "warnings"}
STATUS_KEYS = {"format_version", "outcome", "deck", "stages"}
ATTRIBUTES = {"format_version", "code_version", "libraries", "deck", "mpi"}
# Each section with a table, and an array of that section whose values all stand in the table.
FIRST_RELEASE_TABLES = {
    "bands": "energies_eV",
    "spectral_function": None,
    "dos": "up_per_eV",
    "ahc": "scan_S_per_cm",
    "spin_hall": "scan_S_per_cm",
    "anisotropy": "energies_meV",
    "optical": "real_S_per_cm",
    "berry_path": "curvature_A2",
    "berry_plane": "curvature_A2",
}
NUMBERS_FORM = rb"[-+0-9.e \n]*"
MATRICES_FORM = rb"from mlsmwf [\d.]+\n" + NUMBERS_FORM
WIN_FORM = (
    rb"! from mlsmwf .*\nmp_grid = .*\nnum_bands = \d+\nnum_wann = \d+\nnum_elec_per_state = \d\n"
    rb"(?:(?:dis_(?:win|froz)_m..|fermi_energy) = -?\d+\.\d{12}\n)*shell_list = .*\nsearch_shells = \d+\n"
    rb"guiding_centres = true\ndis_num_iter = 5000\ndis_mix_ratio = 0.9\ndis_conv_tol = 1e-8\nnum_iter = 1000\n"
    rb"conv_window = 3\nconv_tol = 1e-8\n"
    rb"(?:\nbegin (unit_cell_cart|atoms_frac|projections|kpoints)\n"
    rb"(?:ang\n)?(?:\w* *(?:c=)?[-\d., ]+(?::s)?\n)+end \1\n)+"
)
WANNIER90_FORMS = {
    "poles{}.win": WIN_FORM,
    "poles{}.amn": MATRICES_FORM,
    "poles{}.mmn": MATRICES_FORM,
    "model{}_hr.dat": MATRICES_FORM,
    "model{}_tb.dat": MATRICES_FORM,
    "model{}_wsvec.dat": rb"## from mlsmwf .*\n" + NUMBERS_FORM,
}
EIG_FORM = rb"(?:[ \d]{5} [ \d]{5,} [- \d]{6}\.\d{12}\n)++"
XSF_FORM = (
    rb"# Function \d+, .* component, in 1/sqrt\(Angstrom\^3\)\nCRYSTAL\n(?s:.*?)BEGIN_DATAGRID_3D_amplitude\n"
    + NUMBERS_FORM
    + rb"END_DATAGRID_3D\nEND_BLOCK_DATAGRID_3D\n"
)
FRMSF_FORM = rb"\d+ \d+ \d+\n1\n\d+\n(?:-?\d+\.\d{10}\s){9}(?:-?\d+\.\d{7}\n)++"
# What sets our figures apart from Matplotlib's defaults: 400 dpi or 4000 pixels, embedded fonts, and thin ticks.
FIGURE_FORMS = {
    "png": rb"(?s)\x89PNG(?=.{,200}Matplotlib)(?=.{,200}(?:pHYs\0\0\x3d\x84|IHDR\0\0\x0f[\x9f\xa0])).*IEND\xaeB`\x82",
    "pdf": rb"(?s)%PDF(?=.*/CIDFontType2)(?=.*/Producer \(Matplotlib)(?!.*%%EOF.*%%EOF).*%%EOF\n",
    "svg": rb"(?s)<\?xml(?=.*<dc:title>Matplotlib)(?=.*stroke-width: 0\.6\")(?!.*inkscape).*</svg>\n",
}


def unlisted_files(folder: Path, is_unlisted: Callable[[str, str], bool]) -> list[str]:
    """The names of the program's files in a folder, as far as they can be told by their form.

    `is_unlisted` gets the name of results.json or of a scan's JSON file and the version that wrote it, and says whether
    to look for the files that belong to it.
    """
    names: list[str] = []
    summary = _json(folder / "results.json", SUMMARY_KEYS)
    if is_unlisted("results.json", summary.get("code_version", "")):
        names += _run_files(folder, summary)
    for path in folder.glob("scan*.json"):
        if (scan := _json(path, SCAN_KEYS)) and is_unlisted(path.name, scan["code_version"]):
            names += [path.name, *_table_and_figures(folder, path.stem)]
    return names + [name for name in (PAGE_NAME, SCAN_PAGE_NAME) if names and is_sealed(folder / name)]


def _run_files(folder: Path, summary: dict[str, Any]) -> Iterator[str]:
    """The names of a run's files. A kill may have left any one of the three that say what was run."""
    status, stored_deck = _json(folder / "status.json", STATUS_KEYS), _stored_deck(folder / "results.h5")
    if stored_deck == summary.get("deck") and not _agrees(summary, folder / "results.h5"):
        summary = {}
    records = {"results.json": summary, "results.h5": stored_deck, "status.json": status}
    if not any(records.values()):
        return
    yield from (name for name, content in records.items() if content)
    if status.get("outcome") == "running":
        drafts = (f".draft.{name}" for name in (*records, "model.h5", "moments.h5"))
        yield from (name for name in drafts if is_plain_file(folder / name))
    deck_text, asked = summary.get("deck") or stored_deck, set()
    with suppress(*UNREADABLE):
        asked |= set(status.get("stages", ()))
        deck = yaml.safe_load(deck_text)
        asked |= {
            name for part in ("properties", "export") for name, settings in deck.get(part, {}).items() if settings
        }

    if (model_deck := _stored_deck(folder / "model.h5")) and model_deck == (deck_text or model_deck):
        yield "model.h5"
    for name in asked & FIRST_RELEASE_TABLES.keys():
        yield from _table_and_figures(folder, name)
    if "fermi_surface" in asked and _has_form(folder / "fermi_surface.frmsf", FRMSF_FORM):
        yield "fermi_surface.frmsf"
    if asked & {"functions", "xsf"}:
        yield from (f"functions/{path.name}" for path in folder.glob("functions/w*_*.xsf") if _has_form(path, XSF_FORM))
    # Exports outlast the run that made them, and users write moment files of the same form.
    was_exported = "moment_file" in asked or _has_form(folder / "run.log", rb"(?s).*\n  moment file +[^\n]* MB\n.*")
    if was_exported and _is_moment_file(folder / "moments.h5"):
        yield "moments.h5"
    yield from _wannier90_files(folder)


def _wannier90_files(folder: Path) -> Iterator[str]:
    for channel in ("", "_up", "_down"):
        forms = {f"wannier90/{name.format(channel)}": form for name, form in WANNIER90_FORMS.items()}
        names = [name for name, form in forms.items() if _has_form(folder / name, form)]
        yield from names
        seed = f"wannier90/poles{channel}"
        if any(name.startswith(seed) for name in names) and _has_form(folder / f"{seed}.eig", EIG_FORM):
            yield f"{seed}.eig"


def _table_and_figures(folder: Path, stem: str) -> Iterator[str]:
    if (values := _table_values(folder / f"{stem}.dat")) and values >= _stored_values(folder, stem):
        yield f"{stem}.dat"
    yield from (
        f"{stem}.{ending}" for ending, form in FIGURE_FORMS.items() if _has_form(folder / f"{stem}.{ending}", form)
    )


def _table_values(path: Path) -> set[float]:
    """A table's numbers, if it has two lines of heading and columns of ten digits that end under their titles."""
    with suppress(*UNREADABLE):
        description, titles, *rows, rest = _content(path).decode().split("\n")
        widths = [max(20, len(title) + 2) for title in titles.split()[1:]]
        layout, table = " ".join(f"%{width}.10g" for width in widths), [tuple(map(float, row.split())) for row in rows]
        if description[:2] == titles[:2] == "# " and not rest and rows == [layout % row for row in table]:
            return {value for row in table for value in row}
    return set()


def _stored_values(folder: Path, section: str) -> set[float]:
    with suppress(*UNREADABLE), hdf5.reading(folder / "results.h5") as file:
        values = np.ravel(file[f"{section}/{FIRST_RELEASE_TABLES[section]}"])
        return {float(f"{value:.10g}") for value in values[np.isfinite(values)]}
    return set()


def _agrees(summary: dict[str, Any], path: Path) -> bool:
    """Whether results.h5, which is written first, has all the values of results.json."""
    with suppress(*UNREADABLE), hdf5.reading(path) as file:
        pairs = [
            (value, np.asarray(file[section][name]))
            for section in summary.keys() - SUMMARY_KEYS
            for name, value in summary[section].items()
        ]
        return all(stored.dtype.kind == "S" or stored.tolist() == value for value, stored in pairs)
    return False


def _json(path: Path, keys: set[str]) -> dict[str, Any]:
    """A JSON file's content, if it has these keys, any others are sections, and it is laid out as the program does."""
    with suppress(*UNREADABLE):
        content = json.loads(text := _content(path).decode())
        are_sections = all(isinstance(content[name], dict | list) for name in content.keys() - keys)
        if keys <= content.keys() and are_sections and text == json.dumps(content, indent=1) + "\n":
            return content
    return {}


def _stored_deck(path: Path) -> str:
    """The deck's text in an HDF5 file, if that has only the program's attributes and all its checksums hold."""

    def verify(_: str, node: h5py.Group | h5py.Dataset) -> None:
        if isinstance(node, h5py.Dataset):
            hdf5.read_array(node)

    if is_plain_file(path):
        with suppress(*UNREADABLE), hdf5.reading(path) as file:
            file.visititems(verify)
            return str(file.attrs["deck"]) if set(file.attrs) == ATTRIBUTES else ""
    return ""


def _is_moment_file(path: Path) -> bool:
    if is_plain_file(path):
        with suppress(*UNREADABLE), hdf5.open_file(path, "r") as file:
            has_layout = {"moments", "symmetry_rotations"} <= set(file) <= MOMENT_DATASETS.keys()
            return has_layout and set(file.attrs) == {"layout_version", "code_version"}
    return False


def _has_form(path: Path, form: bytes) -> bool:
    if is_plain_file(path):
        with suppress(OSError, ValueError), path.open("rb") as file:
            return bool(re.fullmatch(form, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)))
    return False


def _content(path: Path) -> bytes:
    """The bytes of a file. They are empty for a link, a folder, and what cannot be read."""
    with suppress(OSError):
        if is_plain_file(path):
            return path.read_bytes()
    return b""
