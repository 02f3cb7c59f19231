"""Which of the lowest states are semicore, judged from their gaps and their weights on atomic shells."""

from collections.abc import Sequence

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.planewave.confined_atom import ConfinedAtoms, Shell, function_count
from mlsmwf_hpc.planewave.sample import Sample
from mlsmwf_hpc.protocols import Ranks
from mlsmwf_hpc.units import EV

# Semicore bands are narrow, and a gap parts them from the rest, far below the highest electrons.
WIDEST_BAND, LEAST_GAP, LEAST_DEPTH = 2 * EV, 1.5 * EV, 10 * EV
# A shell belongs to a group of states if this share of it lies in them.
INSIDE = 0.8
WELL_PER_BOND = 0.55
MOST_LEVELS = 4


def semicore_count(atoms: ConfinedAtoms, samples: Sequence[Sample], ranks: Ranks, energies: Real, top: float) -> int:
    """The number of the lowest states of a channel that are whole atomic shells, in narrow bands below a gap.

    All ranks call it with their own samples. `energies` (k, channel, state) are those of all samples, and `top` is that
    of the highest filled state, in Ha.
    """
    highest, lowest = energies.max(axis=(0, 1)), energies.min(axis=(0, 1))
    is_narrow = np.logical_and.accumulate(np.ptp(energies, axis=0).max(axis=0) < WIDEST_BAND)
    is_cut = (lowest[1:] - highest[:-1] > LEAST_GAP) & (highest[:-1] < top - LEAST_DEPTH) & is_narrow[:-1]
    for count in reversed((np.flatnonzero(is_cut) + 1).tolist()):
        if function_count(atoms.system, shells_within(atoms, samples, ranks, count)) == count:
            return int(count)
    return 0


def shells_within(atoms: ConfinedAtoms, samples: Sequence[Sample], ranks: Ranks, count: int) -> list[Shell]:
    """The shells that lie within the lowest `count` states. All ranks call it with their own samples."""

    def share_inside(shell: Shell) -> float:
        norms = np.zeros(2)
        for sample in samples:
            sums = atoms.bloch_sums([shell], sample.wavevectors)
            inside = np.sum(np.abs(sample.overlaps(sums)[:count]) ** 2)
            norms += inside, atoms.system.spin.components * np.sum(np.abs(sums) ** 2)
        inside, whole = ranks.add_up(norms)
        return float(inside / whole)

    found = []
    for element in atoms.system.crystal.species if count else ():
        for ell in range(4):
            for level in range(MOST_LEVELS):
                if share_inside(shell := atoms.shell(element, ell, level, WELL_PER_BOND)) < INSIDE:
                    break
                found.append(shell)
    return found
