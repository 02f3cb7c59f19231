"""The keys of the chain, in `source` and in `moments`."""

from dataclasses import dataclass

from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.sections import KeyGroup, key


@dataclass(frozen=True)
class ChainKeys:
    """The section `source` of a chain."""

    hopping: float = key(read.positive(read.energy), "t of the band −2t cos ka.")
    u: float = key(read.not_negative(read.energy), "The band is shifted by U times its occupation.", "0")
    name: str = key(read.text, "What the log calls the chain.", "plain", only_for="log")


@dataclass(frozen=True)
class SideLevelKeys(KeyGroup):
    """The keys of `moments` that give the self-energy V²/(ω − ε)."""

    section = "moments"

    side_level: float = key(read.energy, "ε of the level at the side of each atom.", "3 eV")
    side_coupling: float = key(read.positive(read.energy), "V between an atom and that level.", "1 eV")
