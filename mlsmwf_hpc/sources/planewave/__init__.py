"""Moments from a self-consistent plane-wave calculation."""

from collections.abc import Iterable, Mapping
from typing import Any

from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.shell_keys import ShellGroup
from mlsmwf_hpc.output.citation import Citation, StoredResult
from mlsmwf_hpc.sources.planewave.citations import planewave_citations
from mlsmwf_hpc.sources.planewave.keys import PlaneWaveKeys, ProjectionKeys
from mlsmwf_hpc.sources.planewave.moment_keys import PlaneWaveMoments
from mlsmwf_hpc.sources.planewave.problem import PlaneWaveProblem
from mlsmwf_hpc.sources.planewave.reading import read_planewave_problem
from mlsmwf_hpc.sources.planewave.self_consistency import PLANEWAVE_SCF_RESULTS
from mlsmwf_hpc.sources.planewave.structure import with_magnetic_structure
from mlsmwf_hpc.sources.shared.source import Source


class PlaneWaveSource(Source):
    """A self-consistent calculation with plane waves and norm-conserving pseudopotentials."""

    kind, place = "planewave", 10
    keys, key_groups = PlaneWaveKeys, (PlaneWaveMoments, ProjectionKeys, ShellGroup)
    problem_type, results = PlaneWaveProblem, PLANEWAVE_SCF_RESULTS

    @classmethod
    def with_structure(cls, deck: Deck) -> Deck:
        return with_magnetic_structure(deck, deck.settings.source)

    @classmethod
    def citations(cls, deck: Mapping[str, Any], scf: StoredResult) -> Iterable[Citation]:
        return planewave_citations(deck, scf("functional"))

    @classmethod
    def read(cls, deck: Deck) -> PlaneWaveProblem:
        return read_planewave_problem(deck, deck.settings.source)
