"""Kohn-Sham states from the files of a Wannier90 calculation."""

from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.shell_keys import ShellGroup
from mlsmwf_hpc.sources.shared.keys import PrecisionKeys, SelfEnergyKeys
from mlsmwf_hpc.sources.shared.source import Source
from mlsmwf_hpc.sources.wannier90.keys import Wannier90Keys
from mlsmwf_hpc.sources.wannier90.problem import Wannier90Problem, read_wannier90_problem


class Wannier90Source(Source):
    """The .win, .mmn, .amn and .eig files that a DFT code has written for Wannier90."""

    kind, place = "wannier90", 40
    keys, key_groups = Wannier90Keys, (SelfEnergyKeys, PrecisionKeys, ShellGroup)
    problem_type = Wannier90Problem

    @classmethod
    def read(cls, deck: Deck) -> Wannier90Problem:
        return read_wannier90_problem(deck, deck.settings.source)
