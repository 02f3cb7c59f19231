"""From the deck to the problem, with every check that needs no long work."""

from collections.abc import Sequence

from mlsmwf_hpc.deck.load import GivenDeck
from mlsmwf_hpc.deck.requests import Faults, inside
from mlsmwf_hpc.deck.rules import refuse
from mlsmwf_hpc.exports.shared.registry import requested_exports
from mlsmwf_hpc.sources.shared.capabilities import TurnsMoment
from mlsmwf_hpc.sources.shared.from_deck import read_source
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.sources.shared.registry import only_for_sources
from mlsmwf_hpc.workflow.schema import read_deck, requested


def read_problem(given: GivenDeck, overrides: Sequence[str] = ()) -> Problem:
    """The problem of a deck with its assignments KEY=VALUE. Whatever is wrong with it raises InputError."""
    problem = read_source(read_deck(given, overrides))
    refuse(problem.deck, request_faults(problem))
    return problem


def request_faults(problem: Problem) -> Faults:
    """The shells, properties and exports of its deck that a problem cannot give, each with the reason."""
    if problem.shells and problem.knows_orbitals:
        yield from problem.shells.faults_among(problem.header, problem.orbitals)
    material = problem.material
    for name, settings in requested(problem.deck).items():
        yield from inside(f"properties.{name}", settings.faults_for(material))
        if problem.knows_orbitals:
            yield from inside(f"properties.{name}", settings.orbital_faults(material))
        if settings.turns_moment and not isinstance(problem, TurnsMoment):
            yield f"properties.{name}", only_for_sources(TurnsMoment)
        if settings.turns_moment and problem.shells and not problem.shells.turn_with_moment:
            yield (
                f"properties.{name}",
                "a shell's self-energy has spin-orbit terms, so it cannot be turned with the moment. "
                "Use properties.torque with a self-energy for each axis.",
            )
    for export in requested_exports(problem.deck):
        yield from export.faults(problem)
