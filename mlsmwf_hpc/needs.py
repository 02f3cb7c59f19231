"""The memory and the disk that one step of a run needs, in bytes."""

from dataclasses import KW_ONLY, dataclass

REAL, COMPLEX = 8, 16
# An unfinished stage keeps so many checkpoints, and one more while the next is written.
STATES_KEPT = 2


@dataclass(frozen=True)
class Need:
    """The memory and disk of one step of a run, in bytes."""

    step: str = ""
    """What a message calls the step."""
    keys: tuple[str, ...] = ()
    """The keys of the deck that make it smaller."""
    root: float = 0
    """The peak memory of rank 0."""
    other: float = 0
    """The peak memory of each other rank."""
    _: KW_ONLY
    idle: float = 0
    """By how much the mean over the other ranks is lower, because some have no k-point."""
    kept_on_root: float = 0
    """The memory of rank 0 that stays in use until the run ends."""
    kept_on_others: float = 0
    checkpoint: float = 0
    """The files of the step's finished stages."""
    passing: float = 0
    """The checkpoints inside the step, which go when it is finished."""
    results: float = 0
    """The step's part of results.h5."""
    files: float = 0
    """The step's other files in the output folder."""
    names: tuple[str, ...] = ()
    """The patterns of the names of those files."""
    is_stored: bool = False
    """Whether an earlier run has finished the step, so that it is only read."""
