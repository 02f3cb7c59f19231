"""The atomic shells that span the bands near the Fermi level, found by adding the most useful one at a time."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import combinations, product

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real, dagger
from mlsmwf_hpc.planewave.confined_atom import ConfinedAtoms, Shell, function_count
from mlsmwf_hpc.planewave.sample import Sample
from mlsmwf_hpc.protocols import Ranks

# The radii r₀ of the wells that are tried, over the atom's shortest bond.
WELLS = (0.8, 0.7, 0.6, 0.55, 0.5, 0.45, 0.4, 0.35)
# The orbitals get the widest well in which no unit combination of their Bloch sums is shorter than this. Wider ones
# hold more of the states, but orthogonalising them would give long tails.
LEAST_NORM = 0.33
ZERO_NORM = 1e-4
# Shells are added until each state has the first weight on them. Those that are dear, f shells and second ones of an
# angular momentum, are added only below the second.
ENOUGH_WEIGHT, POOR_WEIGHT = 0.97, 0.8
# A shell must remove this share of what is missing: as a rule, and while some state has a poor weight.
WORTHWHILE, SLIGHT = 0.25, 0.01
# A dear shell counts as this many times its functions.
DEARNESS = 3
# How many shells of each angular momentum an element may get.
MOST_SHELLS = (2, 2, 2, 1)
VOID_SHELLS = (0, 1)

ShellSet = tuple[tuple[int, ...], float]
"""Some of the candidate shells by their ascending numbers, and their well from `WELLS`."""


class OrbitalSearch:
    """Compares sets of shells with the states above the `semicore` ones and below `top`, on the samples' scale in Ha.

    Each rank has its own samples, and all ranks call each method together. The shells `left_out` are no candidates.
    With `fills_voids`, orbitals between the atoms are.
    """

    def __init__(
        self,
        atoms: ConfinedAtoms,
        samples: Sequence[Sample],
        ranks: Ranks,
        left_out: Sequence[Shell],
        semicore: int,
        top: float,
        fills_voids: bool,
    ) -> None:
        self._atoms, self._samples, self._ranks, self._semicore, self._top = atoms, samples, ranks, semicore, top
        below = Counter((shell.element, shell.angular_momentum) for shell in left_out)
        self._candidates = [
            (element, ell, below[element, ell] + rung)
            for element, ell in product(atoms.system.crystal.species, range(len(MOST_SHELLS)))
            for rung in range(MOST_SHELLS[ell])
        ]
        self._candidates += [(void, ell, 0) for void in (atoms.voids if fills_voids else ()) for ell in VOID_SHELLS]
        sizes = [function_count(atoms.system, [atoms.shell(*candidate, 1.0)]) for candidate in self._candidates]
        self._places: list[Integer] = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        self._matrices = cache(self._candidate_matrices)

    def spanning(self) -> ShellSet:
        """The shells that span the states."""
        chosen: ShellSet = ((), WELLS[0])
        while (weight := self.least_weight(chosen)) < ENOUGH_WEIGHT:
            # While states are all but missed, any shell may be needed, if only for a small share of them.
            is_poor = weight < POOR_WEIGHT
            singles = [(number,) for number in self._open(chosen) if is_poor or not self._is_dear(number)]
            # A further shell narrows the well of all, so two may pay where neither does alone, as an s with a p.
            pairs = combinations((number for (number,) in singles if not self._is_dear(number)), 2)
            extended = self._extended(chosen, singles, SLIGHT if is_poor else WORTHWHILE)
            if (extended := extended or self._extended(chosen, pairs, 2 * WORTHWHILE)) is None:
                break
            chosen = extended
        return self._without_idle(chosen)

    def richer(self, selection: ShellSet) -> ShellSet | None:
        """A selection with the most useful further shell, if any is of use."""
        return self._extended(selection, [(number,) for number in self._open(selection)], SLIGHT)

    def shells(self, selection: ShellSet) -> list[Shell]:
        """The shells of a selection, by element and angular momentum."""
        return [self._atoms.shell(*self._candidates[number], selection[1]) for number in selection[0]]

    def least_weight(self, selection: ShellSet) -> float:
        """The least weight of any of the states on a selection."""
        return -self._ranks.largest(-min((float(part.min(initial=1)) for part in self._weights(selection)), default=1))

    def states_holding(self, selection: ShellSet, share: float) -> int:
        """How many states above the semicore hold this share of every combination of a selection's orbitals.

        If the samples have too few for that, it is the number that they have.
        """

        def needed(overlaps: Complex) -> int:
            def holds(count: int) -> bool:
                return bool(np.linalg.eigvalsh(dagger(overlaps[:count]) @ overlaps[:count])[0] >= share)

            return bisect_left(range(len(overlaps)), True, key=holds)

        return self._ranks.largest(max((needed(overlaps) for overlaps, _ in self._spans(selection)), default=0))

    def _open(self, selection: ShellSet) -> list[int]:
        """The candidates that can be added to a selection. A second shell needs the first."""
        others = (number for number in range(len(self._candidates)) if number not in selection[0])
        return [number for number in others if not self._is_second(number) or number - 1 in selection[0]]

    def _is_second(self, number: int) -> bool:
        return number > 0 and self._candidates[number - 1][:2] == self._candidates[number][:2]

    def _is_dear(self, number: int) -> bool:
        return self._is_second(number) or self._candidates[number][1] == 3

    def _extended(self, selection: ShellSet, additions: Iterable[Sequence[int]], least_gain: float) -> ShellSet | None:
        """The selection with the addition that gains most per function, if any removes this share of the lack."""
        before, gains = self._missing(selection), {}
        for added in additions:
            option = self._in_widest_well(sorted((*selection[0], *added)))
            gain = 1 - self._missing(option) / before
            if gain > least_gain and self._least_norm(option) >= LEAST_NORM:
                cost = sum(len(self._places[number]) * DEARNESS ** self._is_dear(number) for number in added)
                # Rounded, so that the first of two equal options wins on any machine.
                gains[option] = round(gain / cost, 6)
        return max(gains, key=gains.__getitem__, default=None)

    def _without_idle(self, selection: ShellSet) -> ShellSet:
        """The selection without the shells that later ones have made all but needless."""
        bound = self._missing(selection) / (1 - WORTHWHILE)
        for number in reversed(selection[0]):
            others = self._in_widest_well([other for other in selection[0] if other != number])
            if others[0] and self._missing(others) < bound:
                selection = others
        return selection

    def _in_widest_well(self, numbers: Sequence[int]) -> ShellSet:
        place = bisect_left(WELLS[:-1], True, key=lambda well: self._least_norm((tuple(numbers), well)) >= LEAST_NORM)
        return tuple(numbers), WELLS[place]

    def _missing(self, selection: ShellSet) -> float:
        """The sum of the squares of what the states lack of a whole weight."""
        here = sum(float(np.sum((1 - part) ** 2)) for part in self._weights(selection))
        return float(self._ranks.add_up(np.array([here], dtype=float))[0])

    def _least_norm(self, selection: ShellSet) -> float:
        return -self._ranks.largest(-min((norm for _, norm in self._spans(selection)), default=1))

    def _weights(self, selection: ShellSet) -> Iterator[Real]:
        for sample, (overlaps, _) in zip(self._samples, self._spans(selection), strict=True):
            yield np.sum(np.abs(overlaps) ** 2, axis=1)[sample.energies[self._semicore :] < self._top]

    def _spans(self, selection: ShellSet) -> Iterator[tuple[Complex, float]]:
        """For each sample, the overlaps (state, function) of its states with an orthonormal basis of the selection.

        With them comes the length of the shortest unit combination of the selection's orbitals.
        """
        places = np.concatenate([np.zeros(0, dtype=int), *(self._places[number] for number in selection[0])])
        for gram, overlaps in self._matrices(selection[1]):
            squares, axes = np.linalg.eigh(gram[np.ix_(places, places)])
            norms = np.sqrt(np.maximum(squares, ZERO_NORM**2))
            yield overlaps[:, places] @ (axes / norms), float(norms.min(initial=1))

    def _candidate_matrices(self, well: float) -> list[tuple[Complex, Complex]]:
        """For each sample, the overlaps of all candidates with each other and with the states, without the semicore."""
        shells, matrices = [self._atoms.shell(*candidate, well) for candidate in self._candidates], []
        for sample in self._samples:
            sums = self._atoms.bloch_sums(shells, sample.wavevectors)
            inside, above = np.split(sample.overlaps(sums).reshape(len(sample.energies), -1), [self._semicore])
            gram = np.kron(sums.conj() @ sums.T, np.eye(self._atoms.system.spin.components))
            matrices.append((gram - dagger(inside) @ inside, above))
        return matrices
