"""The definition of a model from hoppings in memory, or from Wannier90's files."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from mlsmwf_hpc.api.computing import built_model
from mlsmwf_hpc.api.definitions import FinishedDefinition, HoppingsDefinition, ModelDefinition, Sections, deck_of
from mlsmwf_hpc.api.hoppings import HoppingsInput, hopping_matrices
from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.rules import refuse
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.text import existing
from mlsmwf_hpc.formats.wannier90.centres import read_centres
from mlsmwf_hpc.formats.wannier90.win import WinCrystal, read_win_crystal
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.sources.shared.reading import crystal_of
from mlsmwf_hpc.sources.tight_binding.hoppings_checks import Remarks
from mlsmwf_hpc.sources.tight_binding.hoppings_input import GivenHoppings, placed_hoppings, read_hoppings
from mlsmwf_hpc.sources.tight_binding.keys import MOST_ORBITALS, TightBindingKeys
from mlsmwf_hpc.units import ANGSTROM, EV
from mlsmwf_hpc.workflow.reading import read_problem

# Files are read once, before any property is known. A source says all its doubts about them if this is asked for.
MOST_DEMANDING = {"properties": {"ahc": {"mesh": [1, 1, 1], "fermi_energy": 0}}}
# The two spins of an orbital lie much closer together than this.
OTHER_SITE = 0.5 * ANGSTROM
_HOPPING_FILE = re.compile(r"(?P<seed>.*)_(?P<kind>tb|hr)\.dat(\.\w+)?", re.IGNORECASE)
_SEED_FILE = re.compile(r"(?P<seed>.*?)(\.(?P<ending>win|amn|mmn|chk|chk\.fmt)(\.(gz|bz2|xz))?)?")


class ModelFiles(NamedTuple):
    """What a path stands for."""

    seed: Path
    """The path without the ending of any particular file."""
    hoppings: Path | None
    """The _tb.dat or _hr.dat, or None if the model is built from the overlaps."""
    has_gauge: bool = False
    """Whether the overlaps come with a .chk that is to be used."""

    def beside(self, ending: str) -> Path | None:
        """The seedname's file with this ending, plain or compressed, if there is one."""
        return existing(Path(f"{self.seed}{ending}"))


def from_hoppings(cell: ArrayLike, centres: ArrayLike, hoppings: HoppingsInput, keys: Sections) -> HoppingsDefinition:
    """The model with a cell (3, 3) in Å and fractional centres (n, 3). `keys` are those of a tight-binding source."""
    for name, value in (("cell_A", cell), ("centres_fractional", centres)):
        if value is None:
            raise InputError(f"{name}: expected rows of three numbers, found None.")
    sections = {
        "structure": {"unit": "angstrom", "cell": cell},
        "source": {"kind": "tight_binding", "orbitals": centres, **keys},
    }
    deck, remarks = deck_of(sections), Remarks()
    source = replace(_source_of(deck), spin_order="pairs")
    assert deck.settings.structure is not None and source.orbitals is not None
    crystal, spins = crystal_of(deck, deck.settings.structure), 2 if source.spin == "spinor" else 1
    if spins * len(source.orbitals) > MOST_ORBITALS:
        raise deck.error("source.orbitals", f"a model can have {MOST_ORBITALS} orbitals.")
    cells, hamiltonian = hopping_matrices(hoppings, len(source.orbitals), spins)
    model = placed_hoppings(deck, source, crystal.lattice, cells, hamiltonian, remarks)
    given = GivenHoppings(crystal, model.for_each_spin() if source.spin == "collinear" else model, source)
    return HoppingsDefinition.of(sections, given, remarks)


def from_wannier90(
    paths: Any, cell: ArrayLike | None, centres: ArrayLike | None, keys: Sections, world: World
) -> ModelDefinition:
    """The model of one path, or of two for the spin channels. `keys` are those of its source. All ranks call it."""
    names = paths if isinstance(paths, list | tuple) else [paths]
    if len(names) not in (1, 2) or not all(isinstance(name, str | os.PathLike) for name in names):
        raise InputError("path: expected a file or a seedname, or two of them as [UP, DOWN].")
    channels = world.from_root(lambda: [_find_files(Path(name)) for name in names])
    keys = {name: value for name, value in keys.items() if value is not None}
    if all(files.hoppings for files in channels):
        return world.from_root(lambda: _from_hopping_files(channels, cell, centres, keys))
    if any(files.hoppings for files in channels):
        raise InputError("path: give both channels as hopping files, or both as seednames with a .mmn.")
    if cell is not None or centres is not None:
        raise InputError("cell_A and centres_fractional are for a _hr.dat. A seedname with a .mmn has its own.")
    source = {
        "kind": "wannier90",
        "seedname": [files.seed for files in channels],
        "gauge": "checkpoint" if all(files.has_gauge for files in channels) else "minimise",
    }
    # Only the files can say these, so they are no choices of the source.
    expected = keys.pop("spin") if keys.get("spin") in ("spinor", "collinear") else None
    problem = world.from_root(lambda: read_problem({"source": source | keys} | MOST_DEMANDING))
    if expected not in (None, problem.header.spin):
        raise InputError(f"spin: the files are not '{expected}'. That needs spinors in the .win, or two paths.")
    model, warnings, _ = built_model(problem, world, {})
    assert problem.header.stencil is not None
    return FinishedDefinition(model, tuple(warnings), mesh=problem.header.stencil.mesh)


def _source_of(deck: Deck) -> TightBindingKeys:
    source = cast(TightBindingKeys, deck.settings.source)
    refuse(deck, source.filling_faults())
    return source


def _find_files(path: Path) -> ModelFiles:
    if match := _HOPPING_FILE.fullmatch(str(path)):
        return ModelFiles(Path(match["seed"]), path)
    match = _SEED_FILE.fullmatch(str(path))
    assert match is not None
    files, ending = ModelFiles(Path(match["seed"]), None), match["ending"] or ""
    if files.beside(".mmn") or ending not in ("", "win"):
        has_file = ending != "amn" and bool(files.beside(".chk") or files.beside(".chk.fmt"))
        return files._replace(has_gauge=has_file or ending.startswith("chk"))
    if hoppings := files.beside("_tb.dat") or files.beside("_hr.dat") or (not ending and path.is_file() and path):
        return files._replace(hoppings=hoppings)
    raise InputError(f"{path}: No such file, and no seedname with a .mmn, a _tb.dat or a _hr.dat.")


def _from_hopping_files(
    channels: Sequence[ModelFiles], cell: ArrayLike | None, centres: ArrayLike | None, keys: Sections
) -> HoppingsDefinition:
    first, remarks = channels[0], Remarks()
    win = read_win_crystal(path) if (path := first.beside(".win")) else None
    source = {"kind": "tight_binding", "file": [files.hoppings for files in channels], "orbitals": centres}
    source |= {**_filling(channels, win, keys, remarks), **keys}
    sections: dict[str, Any] = {"source": source}
    is_bare = bool((match := _HOPPING_FILE.fullmatch(str(first.hoppings))) and match["kind"].lower() == "hr")
    if cell is not None:
        sections["structure"] = {"unit": "angstrom", "cell": cell}
    elif is_bare and win:
        sites = zip(win.crystal.elements, win.crystal.positions, strict=True)
        atoms = [{"element": element, "position": position} for element, position in sites]
        sections["structure"] = {"unit": "bohr", "cell": win.crystal.lattice.vectors, "atoms": atoms or None}
    elif is_bare:
        raise InputError(f"{first.hoppings} has no cell, and there is no {first.seed}.win. Give cell_A.")

    listed = None
    if is_bare and centres is None and not first.beside("_r.dat"):
        listed = _listed_centres(channels)
    if listed:
        deck = deck_of(sections)
        assert deck.settings.structure is not None
        has_spinors = _source_of(deck).spin == "spinor" and len(channels) == 1
        source |= _orbital_keys(listed[0], crystal_of(deck, deck.settings.structure).lattice, has_spinors, keys)
    deck = deck_of(sections | MOST_DEMANDING)
    given = read_hoppings(deck, _source_of(deck), remarks)
    if listed:  # A deck gives both spins one position, and these may differ a little.
        spins = listed * 2 if given.source.spin == "collinear" and len(listed) == 1 else listed
        if (exact := np.stack(spins, axis=1).reshape(-1, 3)).shape != given.hoppings.centres.shape:
            raise InputError(f"{first.seed}_centres.xyz does not have one centre for each function of the hoppings.")
        given = replace(given, hoppings=replace(given.hoppings, centres=exact))
    return HoppingsDefinition.of(sections, given, remarks)


def _filling(
    channels: Sequence[ModelFiles], win: WinCrystal | None, keys: Sections, remarks: Remarks
) -> dict[str, Any]:
    """The keys `spin` and `fermi_energy` as the .win has them, where the user's keys are silent."""
    found: dict[str, Any] = {}
    if win and win.fermi_level is not None and "electrons" not in keys:
        found["fermi_energy"] = win.fermi_level / EV
    if len(channels) == 2:
        return found
    if win and win.spin:
        found["spin"] = win.spin
    elif "spin" not in keys:
        remarks.warnings.append(
            f"Nothing says the spin of {channels[0].hoppings}, so each orbital holds one electron. Give spin='none' "
            "for two, spin='spinor' for spinors, or spin='spinless' to confirm it."
        )
    return found


def _listed_centres(channels: Sequence[ModelFiles]) -> list[Real] | None:
    """The Cartesian centres (function, 3) in bohr of each channel, if the first has a _centres.xyz."""
    if not channels[0].beside("_centres.xyz"):
        return None
    paths = [files.beside("_centres.xyz") or Path(f"{files.seed}_centres.xyz") for files in channels]
    listed = [read_centres(path) for path in paths]
    if listed[0].shape != listed[-1].shape:
        raise InputError(f"{paths[0]} and {paths[1]} do not have equally many centres.")
    return listed


def _orbital_keys(centres: Real, lattice: Lattice, has_spinors: bool, keys: Sections) -> dict[str, Any]:
    """The keys `orbitals`, and `spin_order` where the centres (function, 3) in bohr show that spinors are in blocks."""
    fractional, half = centres @ np.linalg.inv(lattice.vectors), len(centres) // 2
    if not has_spinors or len(centres) % 2:
        return {"orbitals": fractional}
    apart_in_pairs = np.linalg.norm(centres[::2] - centres[1::2], axis=1).max()
    apart_in_blocks = np.linalg.norm(centres[:half] - centres[half:], axis=1).max()
    if keys.get("spin_order", "blocks" if apart_in_blocks + OTHER_SITE < apart_in_pairs else None) == "blocks":
        return {"orbitals": fractional[:half], "spin_order": "blocks"}
    return {"orbitals": fractional[::2]}
