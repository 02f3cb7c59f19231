"""What a source is: a kind of input from which the moments come.

A source is one folder of `sources/`, and no file outside it names it. To write one:

1. Declare its keys. Those of the section `source` are the fields of a dataclass, each made by `key`. Those that it
   adds to `moments` or `wannier` are a `KeyGroup`. Mark with `only_for` a key that does not change the moments.
2. Write its `Problem`, which inherits from each class of `capabilities.py` that it can fulfil.
3. Define a subclass of `Source` in the folder's `__init__.py`, where the registry finds it.

The deck's schema, the messages on keys of other sources, the fingerprints, the scan columns and the reference pages
follow. `tests/helpers/toy_sources/chain/` is a whole example.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.sections import KeyGroup
from mlsmwf_hpc.output.citation import Citation, StoredResult
from mlsmwf_hpc.output.report import LAST_PLACE, Result
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.sources.shared.structure import completed_structure


class Source(ABC):
    """One value of the deck's `source.kind`. The first line of a subclass's docstring describes it."""

    kind: ClassVar[str]
    """Its name in the deck."""
    place: ClassVar[int] = LAST_PLACE
    """Sources are listed in this order."""
    keys: ClassVar[type]
    """The dataclass of its keys in the section `source`. `deck.settings.source` is an instance of it."""
    key_groups: ClassVar[tuple[type[KeyGroup], ...]] = ()
    """Its keys in the shared sections. `deck.settings.group` gives their values."""
    problem_type: ClassVar[type[Problem]]
    """The class that `read` returns, whose bases say what the source can do."""
    results: ClassVar[tuple[Result, ...]] = ()
    """The results that its self-consistency can add to the section `scf`."""

    @classmethod
    def with_structure(cls, deck: Deck) -> Deck:
        """The deck with the cell and the atoms of its structure file written out, if it names one."""
        return completed_structure(deck)[0]

    @classmethod
    def citations(cls, deck: Mapping[str, Any], scf: StoredResult) -> Iterable[Citation]:
        """What to cite for a finished run, from the texts of its deck and its results of `scf`."""
        return ()

    @classmethod
    @abstractmethod
    def read(cls, deck: Deck) -> Problem:
        """Check the source's keys, and read of its files what takes no long work. Rank 0 calls it."""
