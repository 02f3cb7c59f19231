"""Reading what a run has left in its output folder."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.formats.provenance import require_known_format
from mlsmwf_hpc.output import figures
from mlsmwf_hpc.output.ownership import OutputFolder, refuse_foreign
from mlsmwf_hpc.output.results import SCAN_NAME

FindDrawer = Callable[[str, figures.ResultSection], figures.Drawer | None]
"""Gives what draws a section of the results, from its name and its content. None if it has no figure."""


@contextmanager
def reading_output(path: Path) -> Iterator[None]:
    """Turn the errors of reading this file of an output folder into an InputError that says what to do."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(
            f"{path}: No such file. Is {path.parent} the output folder of a run that got so far?"
        ) from None
    except PermissionError:
        raise InputError(f"{path} cannot be read: Permission denied.") from None
    except hdf5.DAMAGE as error:
        raise InputError(
            f"{path} is damaged, or was not written by mlsmwf ({error}). Move it away, and run the deck again."
        ) from None


def read_summary(folder: Path, name: str = "results.json") -> dict[str, Any]:
    """The content of results.json, or of scan.json, in an output folder. Raises InputError if it cannot be read."""
    if folder.is_file():
        raise InputError(f"{folder} is a file. Name the output folder of the run.")
    with reading_output(folder / name):
        summary = json.loads((folder / name).read_text())
        require_known_format(folder / name, summary["format_version"])
    return summary


def read_results(folder: Path) -> dict[str, Any]:
    """All results of a run by section and name: those of results.json, with the arrays of results.h5 added."""
    results = read_summary(folder)
    with reading_output(folder / "results.h5"), hdf5.reading(folder / "results.h5") as file:
        for section, group in file.items():
            for name, dataset in group.items():
                results.setdefault(section, {})[name] = _value(dataset)
    return results


def read_result(folder: Path, section: str, name: str) -> Any:
    """One result from the results.h5 of an output folder, or None if that does not have it."""
    with reading_output(folder / "results.h5"), hdf5.reading(folder / "results.h5") as file:
        return _value(file[section][name]) if name in file.get(section, ()) else None


def _value(dataset: h5py.Dataset) -> Any:
    array = hdf5.read_array(dataset)
    array = np.char.decode(array, "utf-8") if array.dtype.kind == "S" else array
    return array if array.ndim else array.item()


def summary_names(folder: Path) -> list[str]:
    """Which of scan.json and results.json the program has written in a folder. The other may be a user's file."""
    return [name for name in (SCAN_NAME, "results.json") if _is_summary(folder / name)]


def _is_summary(path: Path) -> bool:
    with suppress(OSError):
        return path.is_file() and b'"format_version"' in path.read_bytes()
    return False


def refuse_newer_format(path: Path) -> None:
    """Raise InputError if this results.json or scan.json is from a release with a later format."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        if path.is_file():
            require_known_format(path, json.loads(path.read_text())["format_version"])


def redraw(
    folder: Path, drawer_for: FindDrawer, formats: Sequence[str], width: float, window: Sequence[float] | None
) -> Iterator[Path]:
    """Draw the figures of a folder's scan and run again, and yield the path of each file.

    `formats` are file endings, `width` is in cm, and `window` is the range in eV of energy axes. Nothing is drawn if a
    figure would replace a user's file.
    """
    drawers, files = _drawers(folder, drawer_for, window), OutputFolder(folder)
    names = {stem: [f"{stem}.{ending}" for ending in dict.fromkeys(formats)] for stem in drawers}
    refuse_foreign(files.foreign(chain(*names.values())))
    files.adopt()
    files.set_aside_damaged(chain(*names.values()))
    for stem, draw in drawers.items():
        with files.writing(*names[stem]) as drafts:
            draw(drafts, width)
        yield from (folder / name for name in names[stem])


def nothing_to_draw(folder: Path) -> InputError:
    """The error which says why `redraw` has found no figure for the run in a folder."""
    if read_summary(folder)["complete"]:
        return InputError(f"The run in {folder} has nothing to draw. None of its properties has a figure.")
    return InputError(f"The run in {folder} is not finished, and has nothing to draw yet. Run it again to resume.")


def _drawers(
    folder: Path, drawer_for: FindDrawer, window: Sequence[float] | None
) -> dict[str, Callable[[Sequence[Path], float], None]]:
    """By the name of each figure, a function of its paths and its width."""
    drawers: dict[str, Callable[[Sequence[Path], float], None]] = {}
    present = [name for name in (SCAN_NAME, "results.json") if (folder / name).exists()]
    names = summary_names(folder) or present or ["results.json"]
    if SCAN_NAME in names:
        drawers["scan"] = partial(figures.draw_scan, read_summary(folder, SCAN_NAME))
    for name, section in read_results(folder).items() if "results.json" in names else ():
        if drawer := drawer_for(name, section):
            drawers[name] = partial(figures.draw, drawer, section | ({"window_eV": window} if window else {}))
    return drawers
