"""Moments that another program has stored in an HDF5 file."""

from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.shell_keys import ShellGroup
from mlsmwf_hpc.sources.moment_file.keys import MomentFileKeys
from mlsmwf_hpc.sources.moment_file.problem import MomentFileProblem, read_moment_file_problem
from mlsmwf_hpc.sources.shared.keys import PrecisionKeys
from mlsmwf_hpc.sources.shared.source import Source


class MomentFileSource(Source):
    """Moments, overlaps and projections that another program has written to an HDF5 file."""

    kind, place = "moment_file", 30
    keys, key_groups = MomentFileKeys, (PrecisionKeys, ShellGroup)
    problem_type = MomentFileProblem

    @classmethod
    def read(cls, deck: Deck) -> MomentFileProblem:
        return read_moment_file_problem(deck, deck.settings.source)
