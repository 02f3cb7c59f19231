"""Which atomic shells are semicore, and which span the bands near the Fermi level, judged from sampled states."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, dagger
from mlsmwf_hpc.planewave.atomic_functions import bloch_sums
from mlsmwf_hpc.planewave.confined_atom import ConfinedAtoms, Shell
from mlsmwf_hpc.planewave.system import PlaneWaveSystem
from mlsmwf_hpc.protocols import Ranks
from mlsmwf_hpc.units import EV

# Semicore bands are narrow, and a gap parts them from the rest, far below the highest electrons.
SEMICORE_GAP, SEMICORE_DEPTH, SEMICORE_WIDTH = 2 * EV, 10 * EV, 2 * EV
# A shell belongs to a group of states if this share of it lies in them.
INSIDE = 0.8
# The radii r₀ of the wells, over the atom's shortest bond: those that are tried, and that of semicore shells.
RADII, SEMICORE_RADIUS = (0.8, 0.7, 0.6, 0.55, 0.5, 0.45, 0.4, 0.35), 0.55
# The orbitals get the widest well in which no unit combination of their Bloch sums is shorter than this. Wider ones
# hold more of the states, but orthogonalising them would give long tails.
LEAST_NORM = 0.33
# Below this length a combination counts as zero.
DEPENDENT = 0.02
# Shells are added until each state has this weight on them. Those that are dear, f shells and second ones of the same
# angular momentum, are added only below the second weight.
ENOUGH_WEIGHT, POOR_WEIGHT = 0.97, 0.8
# A shell must remove this share of what is missing: as a rule, and while some state has a poor weight.
WORTHWHILE, SLIGHT = 0.25, 0.01
RICHER_SETS = 2
MOST_LEVELS = 4


@dataclass(frozen=True)
class Sample:
    """The lowest eigenstates at one k-point in one spin channel."""

    wavevectors: Real
    """The Cartesian k + G (G, 3)."""
    energies: Real
    """(state,) in Ha, ascending."""
    functions: Complex
    """(state, component, G)."""


class OrbitalSearch:
    """Compares atomic shells with the samples of all ranks. All ranks call each method together."""

    def __init__(self, system: PlaneWaveSystem, samples: Sequence[Sample], ranks: Ranks) -> None:
        self._system, self._samples, self._ranks, self._atoms = system, samples, ranks, ConfinedAtoms(system)
        crystal = system.crystal
        bonds = crystal.separations().min(axis=1)
        self._bonds = {element: bonds[np.array(crystal.elements) == element].min() for element in crystal.species}
        self._count = float(ranks.add_up(np.array([float(len(samples))]))[0])
        self._sums = cache(self._bloch_sums)

    def semicore(self, energies: Real, highest_filled: float) -> int:
        """The number of the lowest states of a channel that are whole, narrow atomic shells below a gap.

        `energies` (sample, state) are those of all ranks, in Ha like the energy of the highest filled state.
        """
        tops, bottoms = energies.max(axis=0), energies.min(axis=0)
        is_narrow = np.logical_and.accumulate(tops - bottoms < SEMICORE_WIDTH + self._spin_splitting(energies))
        is_cut = (bottoms[1:] - tops[:-1] > SEMICORE_GAP) & (tops[:-1] < highest_filled - SEMICORE_DEPTH)
        cuts = (np.flatnonzero(is_cut & is_narrow[:-1]) + 1).tolist()
        return next((cut for cut in reversed(cuts) if self.functions_in(self.shells_within(cut)) == cut), 0)

    def shells_within(self, count: int) -> list[Shell]:
        """The shells that lie within the lowest `count` states."""
        found = []
        for element in self._bonds:
            for ell in range(4):
                for level in range(MOST_LEVELS):
                    if self._share_inside(shell := self._shell(element, ell, level), count) < INSIDE:
                        break
                    found.append(shell)
        return found

    def functions_in(self, shells: Sequence[Shell]) -> int:
        """How many functions of one spin channel these shells give in the cell."""
        elements = self._system.crystal.elements
        return self._system.spin.components * sum(len(shell) * elements.count(shell.element) for shell in shells)

    def spanning_sets(self, semicore: int, top: float) -> list[list[Shell]]:
        """The shells that span the states above the `semicore` ones up to `top` in Ha, then some richer sets."""
        left_out, shells = self.shells_within(semicore), list[Shell]()
        while (weight := self.least_weight(shells, semicore, top)) < ENOUGH_WEIGHT:
            # While states are all but missed, any shell may be needed, if only for a small share of them.
            is_poor = weight < POOR_WEIGHT
            options = self._extended(left_out, shells, semicore, takes_dear=is_poor)
            if (best := self._best(options, shells, semicore, top, SLIGHT if is_poor else WORTHWHILE)) is None:
                break
            shells = best
        sets = [self._without_idle(shells, semicore, top)]
        for _ in range(RICHER_SETS):
            options = self._extended(left_out, sets[-1], semicore, takes_dear=True)
            if best := self._best(options, sets[-1], semicore, top, SLIGHT):
                sets.append(best)
        return sets

    def least_weight(self, shells: Sequence[Shell], semicore: int, top: float) -> float:
        """The least weight on the shells of any state above the `semicore` ones and below `top` in Ha."""
        weights = self._weights(shells, semicore, top)
        return -self._ranks.largest(-min((float(part.min(initial=1)) for part in weights), default=1.0))

    def states_holding(self, shells: Sequence[Shell], semicore: int, share: float) -> int:
        """How many states above the `semicore` ones hold this share of every combination of the shells' orbitals.

        If the samples have too few for that, it is the number that they have.
        """
        needed = 0
        for number in range(len(self._samples)):
            overlaps = self._orthonormal_overlaps(shells, semicore, number)[0]
            counts = range(min(overlaps.shape), len(overlaps) + 1)
            is_enough = (np.linalg.svd(overlaps[:n], compute_uv=False).min() ** 2 >= share for n in counts)
            needed = max(needed, next((n for n, holds in zip(counts, is_enough, strict=True) if holds), len(overlaps)))
        return round(self._ranks.largest(needed))

    def _spin_splitting(self, energies: Real) -> Real:
        """How far (state,) each band of one channel lies from that of the other. The channels alternate."""
        means = energies.reshape(-1, self._system.spin.channels, energies.shape[1]).mean(axis=0)
        return np.asarray(np.ptp(means, axis=0))

    def _shell(self, element: str, ell: int, level: int, radius: float = SEMICORE_RADIUS) -> Shell:
        return Shell(element, ell, level, round(float(radius * self._bonds[element]), 2))

    def _extended(
        self, left_out: list[Shell], shells: list[Shell], semicore: int, takes_dear: bool
    ) -> Iterator[list[Shell]]:
        """The shells with one more: for each element and angular momentum, the lowest that is not left out or taken."""
        taken, below = (Counter((s.element, s.angular_momentum) for s in part) for part in (shells, left_out))
        for element in self._bonds:
            for ell in range(4):
                if takes_dear or (ell < 3 and not taken[element, ell]):
                    further = self._shell(element, ell, below[element, ell] + taken[element, ell])
                    yield self._in_widest_well([*shells, further], semicore)

    def _best(
        self, options: Iterator[list[Shell]], shells: list[Shell], semicore: int, top: float, least_gain: float
    ) -> list[Shell] | None:
        """The option that gains most per added function, among those that remove this share of what is missing."""
        before, gains = self._missing(shells, semicore, top), []
        for option in options:
            gain = 1 - self._missing(option, semicore, top) / before
            if gain > least_gain and self._least_norm(option, semicore) >= LEAST_NORM:
                # Rounded, so that the first of two equal options wins on any machine.
                gains.append((round(gain / (self.functions_in(option) - self.functions_in(shells)), 6), option))
        return max(gains, key=lambda pair: pair[0])[1] if gains else None

    def _without_idle(self, shells: list[Shell], semicore: int, top: float) -> list[Shell]:
        """The shells without those that the later ones have made all but needless."""
        bound = self._missing(shells, semicore, top) / (1 - WORTHWHILE)
        for place in reversed(range(len(shells))):
            others = self._in_widest_well(shells[:place] + shells[place + 1 :], semicore)
            if others and self._missing(others, semicore, top) < bound:
                shells = others
        return shells

    def _in_widest_well(self, shells: list[Shell], semicore: int) -> list[Shell]:
        """The shells in the order of their elements, and as wide as they can be without nearing dependence."""
        order = sorted(shells, key=lambda s: (list(self._bonds).index(s.element), s.angular_momentum, s.level))

        def with_radius(radius: float) -> list[Shell]:
            return [self._shell(shell.element, shell.angular_momentum, shell.level, radius) for shell in order]

        place = bisect_left(RADII[:-1], True, key=lambda r: self._least_norm(with_radius(r), semicore) >= LEAST_NORM)
        return with_radius(RADII[place])

    def _missing(self, shells: Sequence[Shell], semicore: int, top: float) -> float:
        """The sum of the squares of what the states lack of a whole weight."""
        here = sum(float(np.sum((1 - part) ** 2)) for part in self._weights(shells, semicore, top))
        return float(self._ranks.add_up(np.array([here], dtype=float))[0])

    def _weights(self, shells: Sequence[Shell], semicore: int, top: float) -> Iterator[Real]:
        for number, sample in enumerate(self._samples):
            overlaps = self._orthonormal_overlaps(shells, semicore, number)[0]
            yield np.sum(np.abs(overlaps) ** 2, axis=1)[sample.energies[semicore:] < top]

    def _least_norm(self, shells: Sequence[Shell], semicore: int) -> float:
        norms = [self._orthonormal_overlaps(shells, semicore, number)[1] for number in range(len(self._samples))]
        return -self._ranks.largest(-min(norms, default=1.0))

    def _orthonormal_overlaps(self, shells: Sequence[Shell], semicore: int, number: int) -> tuple[Complex, float]:
        """The overlaps (state, function) of a sample's states above the semicore with a basis of the shells' span.

        The semicore is projected out of that span. The number is the length of its shortest unit combination.
        """
        states, components = self._samples[number].functions.shape[:2]
        if not shells:
            return np.zeros((states - semicore, 0), dtype=complex), 1.0
        sums, overlaps = (np.concatenate(part) for part in zip(*(self._sums(s, number) for s in shells), strict=True))
        overlaps = overlaps.reshape(-1, states).T
        inside = overlaps[:semicore]
        squares, axes = np.linalg.eigh(np.kron(sums.conj() @ sums.T, np.eye(components)) - dagger(inside) @ inside)
        norms = np.sqrt(np.maximum(squares, 0))
        return overlaps[semicore:] @ (axes / np.maximum(norms, DEPENDENT)), float(norms.min())

    def _share_inside(self, shell: Shell, count: int) -> float:
        shares = 0.0
        for number in range(len(self._samples)):
            sums, overlaps = self._sums(shell, number)
            shares += np.sum(np.abs(overlaps[..., :count]) ** 2) / np.sum(np.abs(sums) ** 2) / overlaps.shape[1]
        return float(self._ranks.add_up(np.array([shares]))[0]) / self._count

    def _bloch_sums(self, shell: Shell, number: int) -> tuple[Complex, Complex]:
        """A shell's Bloch sums (orbital, G) at one sample, and the overlaps ⟨ψ|g⟩ (orbital, component, state)."""
        sample = self._samples[number]
        sums = bloch_sums(self._atoms.on_atoms(shell), self._system.crystal.lattice, sample.wavevectors)
        return sums, (sample.functions.conj() @ sums.T).T
