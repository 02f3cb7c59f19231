"""Moments from hoppings, with a given self-energy or a self-consistent Hubbard interaction."""

from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.shell_keys import ShellGroup
from mlsmwf_hpc.sources.shared.keys import PrecisionKeys, SelfEnergyKeys
from mlsmwf_hpc.sources.shared.source import Source
from mlsmwf_hpc.sources.tight_binding.keys import HubbardKeys, TightBindingKeys
from mlsmwf_hpc.sources.tight_binding.problem import TightBindingProblem
from mlsmwf_hpc.sources.tight_binding.reading import read_tight_binding_problem
from mlsmwf_hpc.sources.tight_binding.self_consistency import MODEL_SCF_RESULTS


class TightBindingSource(Source):
    """Hoppings from a file or from the deck, with a self-energy or a Hubbard interaction."""

    kind, place = "tight_binding", 20
    keys, key_groups = TightBindingKeys, (SelfEnergyKeys, HubbardKeys, PrecisionKeys, ShellGroup)
    problem_type, results = TightBindingProblem, MODEL_SCF_RESULTS

    @classmethod
    def read(cls, deck: Deck) -> TightBindingProblem:
        return read_tight_binding_problem(deck, deck.settings.source)
