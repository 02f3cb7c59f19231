"""A whole source in one folder: a chain of atoms with a Hartree shift, each coupled to a level at its side."""

from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.output.report import Result, ScanColumn
from mlsmwf_hpc.sources.shared.source import Source

from .keys import ChainKeys, SideLevelKeys
from .problem import ChainProblem, read_chain_problem


class ChainSource(Source):
    """A chain with one orbital in each cell."""

    kind, keys, key_groups, problem_type = "chain", ChainKeys, (SideLevelKeys,), ChainProblem
    results = (Result("hartree_shift_eV", "Of a chain: U times its occupation.", scan=ScanColumn()),)

    @classmethod
    def read(cls, deck: Deck) -> ChainProblem:
        return read_chain_problem(deck)
