"""The keys of the deck's `moments` section that all sources read, and the limits on moments."""

from dataclasses import dataclass

from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.sections import OpenSection, key

MOST_POLES = 8
MOST_STATES = 10_000


@dataclass(frozen=True)
class MomentKeys(OpenSection):
    """The section `moments`. Each source adds the keys that say what its higher moments are."""

    poles: int | None = key(
        read.integer(1, MOST_POLES),
        "P, which uses 2P moments. Without it, 1 for plane waves, 2 for `hubbard`, or all that are given.",
        None,
    )
