"""The shells of a deck: their checks, their self-energies, and their places among a source's orbitals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from math import ceil
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import dagger
from mlsmwf_hpc.crystal.hybrids import MEMBERS
from mlsmwf_hpc.crystal.orbitals import ChosenOrbitals, Orbitals
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.requests import Faults, inside
from mlsmwf_hpc.deck.rules import refuse
from mlsmwf_hpc.deck.sections import keys_of, values_for
from mlsmwf_hpc.deck.shell_file_keys import ShellFileKeys
from mlsmwf_hpc.deck.shell_keys import ShellGroup, ShellKeys
from mlsmwf_hpc.moments.pole_sum import PoleSum
from mlsmwf_hpc.shells.correlations import Correlations
from mlsmwf_hpc.shells.filling import FillingRule
from mlsmwf_hpc.shells.placement import NO_OVERLAP, NamedShell, place_shells, shared_orbitals
from mlsmwf_hpc.shells.site import is_collinear
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.sources.shared.shell_files import FileSelfEnergy, ShellLayout, read_shell_file
from mlsmwf_hpc.units import MEV

SAME_POTENTIAL = 0.1 * MEV


@dataclass(frozen=True)
class GivenShell:
    """One item of `moments.shells`, with its self-energy."""

    key: str
    """Its dotted path in the deck."""
    keys: ShellKeys
    self_energy: PoleSum
    file: FileSelfEnergy | None

    def named(self, header: Header, orbitals: Orbitals) -> NamedShell:
        """The shell on the sites that its keys name. They must have no faults among these orbitals."""
        label = self.keys.label if self.keys.functions else " ".join(self.keys.orbitals or ())
        return NamedShell(self.keys.chosen(header.crystal.lattice, orbitals), label, self.self_energy)


@dataclass(frozen=True)
class GivenShells:
    """All that a deck says of shells, with their files read and fitted. It holds for any trial orbitals."""

    shells: list[GivenShell]
    rule: FillingRule
    spins: int

    @property
    def identity(self) -> tuple[Any, ...]:
        """All that the self-energies and their filling depend on, as plain values for fingerprints."""
        keys = [replace(shell.keys, file=" ".join(shell.file.digests) if shell.file else None) for shell in self.shells]
        return [values_for(each, "shells") for each in keys], self.rule

    @property
    def poles(self) -> int:
        """P: one more than the most auxiliary orbitals that any shell has for each of its own."""
        shapes = [shell.self_energy.couplings.shape for shell in self.shells]
        return 1 + max(ceil(auxiliaries / orbitals) for orbitals, auxiliaries in shapes)

    @property
    def turn_with_moment(self) -> bool:
        """Whether all self-energies hold for any direction of the moment."""
        return all(is_collinear(shell.self_energy, self.spins) for shell in self.shells)

    @property
    def files(self) -> dict[str, FileSelfEnergy]:
        """The self-energies that come from files, by the dotted paths of their shells."""
        return {shell.key: shell.file for shell in self.shells if shell.file}

    def faults_among(self, header: Header, orbitals: Orbitals) -> Faults:
        """Why the shells cannot be put on these orbitals."""
        for shell in self.shells:
            yield from inside(shell.key, shell.keys.faults_among(header.crystal.lattice, orbitals))
        for shell in self.shells:
            if len({len(chosen.names) for chosen in shell.named(header, orbitals).sites}) > 1:
                yield f"{shell.key}.site", "its atoms have unequally many orbitals. Give each atom a shell of its own."
        sites = [
            (shell.key, site)
            for shell in self.shells
            for site in shell.named(header, orbitals).as_named(header.channels)
        ]
        for (first, one), (second, other) in combinations(sites, 2):
            if shared_orbitals(one, other) > NO_OVERLAP:
                yield (
                    second,
                    f"{other.name} shares orbitals with {one.name} of {first}. An orbital has one self-energy.",
                )

    def placed(self, header: Header, orbitals: Orbitals, collinear: Orbitals) -> Correlations:
        """The shells on these orbitals. `collinear` are the same with the symmetry of no spin-orbit coupling."""
        named = [shell.named(header, orbitals) for shell in self.shells]
        sites = place_shells(named, header.channels, orbitals, collinear, spreads=len(header.symmetry) > 1)
        return Correlations(sites, next((file.chemical_potential for file in self.files.values()), 0.0))


def read_shells(deck: Deck, header: Header, orbitals: Orbitals | None) -> GivenShells:
    """The shells of a deck that has some. `orbitals` is None while the run has yet to choose them."""
    group = deck.settings.group(ShellGroup)
    assert group.shells is not None
    solved = group.solve_shifts
    rule = FillingRule(group.electron_count or "weighted", solved is not None, solved.moment if solved else None)
    refuse(deck, _group_faults(deck, header, rule))
    given = GivenShells(
        [_read_shell(deck, header, orbitals, *pair) for pair in _by_key(group.shells)], rule, _spins(header)
    )
    refuse(deck, _joint_faults(header, given))
    return given


def _members(keys: ShellKeys) -> list[str]:
    return [member for name in keys.orbitals or () for member in MEMBERS[name]]


def _spins(header: Header) -> int:
    return 2 if header.spin in ("collinear", "spinor") else 1


def _by_key(shells: tuple[ShellKeys, ...]) -> Iterator[tuple[str, ShellKeys]]:
    return ((f"moments.shells[{place}]", keys) for place, keys in enumerate(shells))


def _read_shell(deck: Deck, header: Header, orbitals: Orbitals | None, key: str, keys: ShellKeys) -> GivenShell:
    spins = _spins(header)
    refuse(deck, inside(key, _key_faults(keys, spins, header.spin)))
    if orbitals is None:
        refuse(deck, inside(key, _unchosen_faults(keys)))
        layout = ShellLayout(_members(keys), spins, None)
    else:
        refuse(deck, inside(key, keys.faults_among(header.crystal.lattice, orbitals)))
        if header.channels * orbitals.columns.shape[1] != spins:
            raise deck.error(key, "the source's spinors are no pairs of ↑ and ↓, and a shell needs those.")
        layout = _layout(keys.chosen(header.crystal.lattice, orbitals)[0], spins, len(keys.functions or ()))
    if keys.file:
        file = read_shell_file(deck, key, keys, layout)
        return GivenShell(
            key, keys, file.poles.shifted(np.diag(np.repeat(keys.shift[:spins], len(layout.names)))), file
        )
    poles = keys.poles or ()
    of_spins = [
        PoleSum.of_one_orbital(keys.shift[spin], [p.energy[spin] for p in poles], [p.coupling[spin] for p in poles])
        for spin in range(spins)
    ]
    return GivenShell(key, keys, PoleSum.side_by_side([each for each in of_spins for _ in layout.names]), None)


def _layout(chosen: ChosenOrbitals, spins: int, numbers: int) -> ShellLayout:
    columns = chosen.columns.reshape(len(chosen.columns), -1)
    has_spinors = chosen.columns.shape[1] == 2 and chosen.listed is not None and chosen.listed.shape == columns.shape
    listed = dagger(columns) @ chosen.listed if has_spinors else None
    return ShellLayout(chosen.names, spins, listed, counts_spinors=numbers > len(chosen.names))


def _key_faults(keys: ShellKeys, spins: int, spin: str) -> Faults:
    if keys.file and keys.poles:
        yield "poles", "give either this or 'file'."
    for name in keys_of(ShellFileKeys) if keys.file is None else ():
        if getattr(keys, name) != keys_of(ShellFileKeys)[name].default_value():
            yield name, "this goes with 'file'."
    pairs = {"shift": keys.shift}
    for place, pole in enumerate(keys.poles or ()):
        pairs |= {f"poles[{place}].energy": pole.energy, f"poles[{place}].coupling": pole.coupling}
    for name in (name for name, (up, down) in pairs.items() if up != down and spins == 1):
        yield name, f"↑ and ↓ differ, and the source's spin is '{spin}'. Give one value."


def _unchosen_faults(keys: ShellKeys) -> Faults:
    if keys.functions or keys.site is None or keys.orbitals is None:
        yield "", "the run has yet to choose its trial orbitals, so give 'site' and 'orbitals', and no 'functions'."


def _group_faults(deck: Deck, header: Header, rule: FillingRule) -> Faults:
    for name in (name for name in ("self_energy", "hubbard") if f"moments.{name}" in deck.lines):
        yield "moments.shells", f"give either this or moments.{name}."
    if header.poles > 1:
        yield (
            "moments.shells",
            f"shells go on a model of one pole, and this has {header.poles}. Set moments.poles to 1.",
        )
    if rule.moment is not None and header.spin != "collinear" and "pauli" not in header.operators:
        lack = "has no .spn file" if header.spin == "spinor" else f"has the spin '{header.spin}'"
        yield "moments.solve_shifts.moment", f"a moment needs the spin of the states, and the source {lack}."


def _joint_faults(header: Header, given: GivenShells) -> Faults:
    # The names show most overlaps before the run has chosen its orbitals.
    for earlier, later in combinations(given.shells, 2):
        if earlier.keys.site == later.keys.site and set(_members(earlier.keys)) & set(_members(later.keys)):
            yield later.key, f"it shares orbitals with {earlier.key}. An orbital has one self-energy."
    if given.rule.moment is not None and abs(given.rule.moment) > (header.electrons or np.inf):
        yield "moments.solve_shifts.moment", f"the cell has only {header.electrons:g} electrons."
    needs_level = given.rule.solves_shifts or any(len(shell.self_energy.energies) for shell in given.shells)
    if needs_level and header.electrons is None and header.fermi_level is None:
        yield "moments.shells", "ω is measured from the Fermi level. Give source.electrons or source.fermi_energy."
    for (first, one), (second, other) in combinations(given.files.items(), 2):
        if abs(one.chemical_potential - other.chemical_potential) > SAME_POTENTIAL:
            yield f"{second}.file", f"its chemical potential is not that of {first}, and a crystal has only one."
