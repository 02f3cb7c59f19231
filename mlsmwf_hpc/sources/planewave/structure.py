"""The structure of a plane-wave deck, with the starting moments and the axis that its file gives."""

import re
from dataclasses import replace

import numpy as np

from mlsmwf_hpc.arrays import direction_text, unit_vector
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.formats.structures import StructureFile
from mlsmwf_hpc.sources.planewave.keys import PlaneWaveKeys
from mlsmwf_hpc.sources.shared.structure import DECIMALS, completed_structure


def with_magnetic_structure(deck: Deck, source: PlaneWaveKeys) -> Deck:
    """The deck with its structure written out, and with the magnetisation axis of the structure file."""
    deck, file = completed_structure(deck, needs_moments=source.spin != "none")
    return deck if file is None else _with_spin_of(file, deck, source)


def _with_spin_of(file: StructureFile, deck: Deck, source: PlaneWaveKeys) -> Deck:
    """Spinors take the file's axis unless the deck has one."""
    key, notices = "source.magnetization_axis", list(deck.notices)
    if source.spin == "none" and file.crystal.moments.any():
        notices.append(f"{deck.where('source.spin')}: without spin, the moments of the structure file are left out.")
    if source.spin != "spinor":
        if file.has_spin_orbit:
            notices.append(
                f"{deck.where('source.spin')}: the structure file asks for spin-orbit coupling, which needs spinors."
            )
    elif file.axis is not None and not np.allclose(file.axis, unit_vector(source.magnetization_axis), atol=1e-4):
        if key in deck.lines:
            notices.append(
                f"{deck.where(key)}: this replaces the axis of the structure file, {direction_text(file.axis)}."
            )
        else:
            notices.append(f"{deck.where(key)}: this is {direction_text(file.axis)}, as in the structure file.")
            axis = tuple((file.axis.round(DECIMALS) + 0.0).tolist())
            deck = replace(
                deck,
                settings=replace(deck.settings, source=replace(source, magnetization_axis=axis)),
                resolved=re.sub(r"(?m)(?<=^  magnetization_axis: ).*", str(list(axis)), deck.resolved),
            )
    return replace(deck, notices=tuple(notices))
