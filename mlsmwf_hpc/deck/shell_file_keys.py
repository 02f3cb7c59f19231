"""The keys of a shell whose self-energy comes from a file."""

from dataclasses import dataclass

from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.sections import key


@dataclass(frozen=True)
class ShellFileKeys:
    """The keys of one item of `moments.shells` that say how its file is read and fitted."""

    file: str | None = key(read.text, "In place of `poles`: a self-energy from a DMFT code.", None)
