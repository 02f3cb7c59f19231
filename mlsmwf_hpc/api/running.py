"""Running a deck from Python, and loading its results."""

import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlsmwf_hpc.api.atoms import is_atoms, structure_section
from mlsmwf_hpc.api.ranks import is_first_rank, on_all_ranks
from mlsmwf_hpc.arrays import Real, direction_text, unit_vector
from mlsmwf_hpc.deck.load import GivenDeck
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.output.reading import read_results
from mlsmwf_hpc.properties.shared.user_code import label_of
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.runtime.stopping import StopRequest

if TYPE_CHECKING:
    from ase import Atoms

Location = str | os.PathLike[str]

MAPPING_OUTPUT = "mlsmwf_output"
AXIS_KEY = "source.magnetization_axis"


def run(
    deck: Location | Mapping[str, Any],
    output: Location | None = None,
    *,
    structure: "Atoms | None" = None,
    overrides: Mapping[str, object] | None = None,
    quiet: bool = False,
) -> dict[str, Any]:
    """Do what `mlsmwf run` does, in this process, and return `load_results` of it. Under MPI all ranks call it.

    `deck` is the path of a deck, or a dictionary with a deck's keys and units, whose paths are relative to the current
    folder. Without `output`, the folder is NAME_output for a file NAME.yaml, and mlsmwf_output for a dictionary.
    `structure` is an ASE `Atoms` that replaces the deck's structure. It may also stand in the dictionary itself.
    `overrides` are values by dotted key, as for --set. None removes a key. `quiet` keeps the log to its file.
    """
    if not isinstance(deck, str | os.PathLike | Mapping):
        raise InputError(f"A deck is a path or a dictionary, not an object of type {type(deck).__name__}.")
    given: GivenDeck = _with_labels(deck) if isinstance(deck, Mapping) else Path(deck)
    folder = Path(output or (f"{given.stem}_output" if isinstance(given, Path) else MAPPING_OUTPUT))
    changes = dict(overrides or {})
    if structure is not None:
        if "structure" in changes:
            raise InputError("structure: give it either as this argument or in overrides.")
        changes = {"structure": structure} | changes
    log = Log(speaks=is_first_rank(), is_quiet=quiet)
    with on_all_ranks(log) as world:
        from mlsmwf_hpc.workflow import driver

        given, assignments, notes = _without_atoms(given, changes)
        for note in notes:
            warnings.warn(note, stacklevel=2)
        driver.run(driver.Invocation(given, assignments, folder, StopRequest()), world, log)
    return world.from_root(lambda: load_results(folder))


def load_results(output: Location) -> dict[str, Any]:
    """The sections of results.json and results.h5 together, with NumPy arrays for lists. It needs no MPI."""
    results = read_results(Path(output))
    if not results["complete"]:
        warnings.warn(f"The run in {output} has not reached its end.", stacklevel=2)
    return results


def _with_labels(deck: Mapping[str, Any]) -> Mapping[str, Any]:
    """The deck with the text that stands for each class among its `observables`."""
    if (given := deck.get("observables")) is None:
        return deck
    items = given if isinstance(given, list | tuple) else [given]
    return {**deck, "observables": [label_of(item) if isinstance(item, type) else item for item in items]}


def _without_atoms(deck: GivenDeck, changes: dict[str, Any]) -> tuple[GivenDeck, list[str], list[str]]:
    """The deck and the assignments KEY=VALUE with each `Atoms` written out, and notes on the one that counts."""
    section = None
    if isinstance(deck, Mapping) and is_atoms(atoms := deck.get("structure")):
        section = structure_section(atoms)  # type: ignore[arg-type]
        deck = {**deck, "structure": section.keys}
    if "structure" in changes:
        section = structure_section(changes["structure"]) if is_atoms(changes["structure"]) else None
        changes = changes | ({"structure": section.keys} if section else {})
    assignments = [_assignment(key, value) for key, value in changes.items()]
    if section is None or section.axis is None:
        return deck, assignments, section.notes if section else []
    added, notes = _following_axis(deck, assignments, section.axis)
    return deck, assignments + added, section.notes + notes


def _following_axis(deck: GivenDeck, assignments: list[str], axis: Real) -> tuple[list[str], list[str]]:
    """The assignment that gives spinors the axis of the moments, or a note if the deck has another."""
    from mlsmwf_hpc.workflow.schema import read_deck

    read = read_deck(deck, assignments)
    source = vars(read.settings.source)
    if source.get("spin") != "spinor":
        return [], []
    if AXIS_KEY not in read.lines:
        return [_assignment(AXIS_KEY, axis)], []
    if np.allclose(axis, unit_vector(source["magnetization_axis"]), atol=1e-4):
        return [], []
    return [], [f"{AXIS_KEY} replaces the axis along which the moments of the Atoms count, {direction_text(axis)}."]


def _assignment(key: str, value: object) -> str:
    return f"{key}={json.dumps(value, default=_plain, ensure_ascii=False)}"


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, type):
        return label_of(value)
    return dict(value) if isinstance(value, Mapping) else str(value)
