"""From a deck to its source's problem, with the checks that hold for every source."""

from dataclasses import fields, replace
from math import prod
from typing import Any

from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.moment_keys import MOST_STATES
from mlsmwf_hpc.deck.requests import Faults, inside, turning_moment
from mlsmwf_hpc.deck.rules import MOST_ATOMS, common_faults, common_notices, idle_notices, refuse
from mlsmwf_hpc.deck.sections import KeyGroup, OpenSection, defaults_of, keys_of
from mlsmwf_hpc.deck.shell_keys import ShellGroup
from mlsmwf_hpc.deck.values import LONGEST_COARSE_AXIS, MOST_COARSE_POINTS
from mlsmwf_hpc.output.ownership import digest
from mlsmwf_hpc.properties.shared.broadening import scattering_faults, takes_scattering, with_scattering
from mlsmwf_hpc.sources.shared.finished import leads_to_model
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.sources.shared.registry import key_groups, only_for_readers, source_of
from mlsmwf_hpc.sources.shared.shells import read_shells
from mlsmwf_hpc.sources.shared.structure import rounding_notices


def read_source(deck: Deck) -> Problem:
    """The problem of a deck, after every check of its source that needs no long work."""
    return checked_problem(source_of(deck).read(checked_deck(deck)))


def checked_deck(deck: Deck) -> Deck:
    """The deck as its source reads it: with its structure written out, and with no key of another source in force."""
    source = source_of(deck)
    deck = source.with_structure(deck)
    refuse(deck, (*_foreign_key_faults(deck), *common_faults(deck)))
    sections: dict[str, Any] = {}
    for entry in fields(deck.settings):
        if isinstance(section := getattr(deck.settings, entry.name), OpenSection):
            kept = (
                group for group in section.groups if type(group) in source.key_groups or group.is_in_every_fingerprint
            )
            sections[entry.name] = replace(section, groups=tuple(kept))
    return replace(deck, settings=replace(deck.settings, **sections))


def checked_problem(problem: Problem) -> Problem:
    """The problem with all its notices and its gauge files. It is refused if it cannot do what the deck asks."""
    deck = problem.deck
    refuse(deck, (*_file_size_faults(problem), *_model_faults(problem)))
    rounding = rounding_notices(deck, problem.header.crystal, problem.finds_symmetry)
    idle = {
        f"{group.section}.{name}": why for group in _foreign_groups(deck) for name, why in group.idle_reasons.items()
    }
    notices = [*deck.notices, *rounding, *problem.notices, *idle_notices(deck, idle), *common_notices(deck)]
    return _with_gauge_files(with_broadenings(_with_shells(replace(problem, notices=notices))))


def with_broadenings(problem: Problem) -> Problem:
    """The problem in whose properties each `broadening: scattering` has its value. It is refused without a rate."""
    deck, properties = problem.deck, problem.deck.settings.properties
    if not any(map(takes_scattering, properties.values())):
        return problem
    material = problem.material
    for name, settings in properties.items():
        refuse(deck, inside(f"properties.{name}", scattering_faults(settings, material)))
    properties = {name: with_scattering(settings, material) for name, settings in properties.items()}
    deck = replace(deck, settings=replace(deck.settings, properties=properties))
    refuse(deck, common_faults(deck))
    return replace(problem, deck=deck)


def _with_shells(problem: Problem) -> Problem:
    deck = problem.deck
    if deck.settings.group(ShellGroup).shells is None:
        idle = dict.fromkeys(("moments.solve_shifts", "moments.electron_count"), "without moments.shells")
        return replace(problem, notices=[*problem.notices, *idle_notices(deck, idle)])
    if not leads_to_model(problem):
        raise deck.error("moments.shells", "shells are added to the Wannier functions. Add a 'wannier' section.")
    shells = read_shells(deck, problem.header, problem.orbitals if problem.knows_orbitals else None)
    warnings = [text for file in shells.files.values() for text in file.warnings]
    return replace(problem, shells=shells, warnings=(*problem.warnings, *warnings))


def _foreign_groups(deck: Deck) -> list[type[KeyGroup]]:
    return [group for group in key_groups() if group not in source_of(deck).key_groups]


def _foreign_key_faults(deck: Deck) -> Faults:
    """Ignoring such a key would drop physics that the user has asked for. A resolved deck states all defaults."""
    for group in _foreign_groups(deck):
        given, defaults = deck.settings.group(group), defaults_of(group)
        for entry, name in zip(fields(group), keys_of(group), strict=True):
            if name not in group.idle_reasons and getattr(given, entry.name) != getattr(defaults, entry.name):
                yield f"{group.section}.{name}", only_for_readers(group)


def _model_faults(problem: Problem) -> Faults:
    """A run without a model would end after the self-consistency, and leave the properties out in silence."""
    if problem.deck.settings.properties and not leads_to_model(problem):
        yield "properties", "properties are interpolated from Wannier functions. Add a 'wannier' section."


def _with_gauge_files(problem: Problem) -> Problem:
    deck, paths = problem.deck, problem.gauge_files
    if names := problem.wannier and problem.wannier.gauge_file:
        paths = tuple(deck.path.parent / name for name in names)
        if len(paths) != problem.header.channels:
            raise deck.error(
                "wannier.gauge_file", f"give one file for each of {problem.header.channels} spin channels."
            )
        for name in turning_moment(deck.settings.properties):
            raise deck.error("wannier.gauge_file", f"a gauge fits one axis, and properties.{name} turns it.")
        for path in (path for path in paths if not path.is_file()):
            raise deck.error("wannier.gauge_file", f"{path}: No such file.")
    return replace(problem, gauge_files=paths, gauge_digests=tuple(map(digest, paths)))


def _file_size_faults(problem: Problem) -> Faults:
    """The limits of the deck's keys also hold for the sizes that the source's files bring along."""
    header = problem.header
    shape = header.stencil.mesh.shape if header.stencil else (1, 1, 1)
    for count, limit, what in (
        (len(header.crystal.elements), MOST_ATOMS, "atoms"),
        (header.basis_states, MOST_STATES, "basis states"),
        (max(shape), LONGEST_COARSE_AXIS, "k-points along one axis"),
        (prod(shape), MOST_COARSE_POINTS, "k-points"),
    ):
        if count > limit:
            yield "source", f"its files have {count:,} {what}, and {limit:,.0f} is the limit."
