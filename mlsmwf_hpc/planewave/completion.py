"""A few eigenstates, completed so that they hold the trial orbitals wholly."""

from dataclasses import replace

import numpy as np

from mlsmwf_hpc.arrays import Complex
from mlsmwf_hpc.planewave.basis import braket
from mlsmwf_hpc.planewave.eigenstates import FirstMomentStates
from mlsmwf_hpc.planewave.first_moment import FirstMoment


def completed_states(states: FirstMomentStates, first_moment: FirstMoment, trials: Complex) -> FirstMomentStates:
    """The eigenstates, followed by one further state for each trial orbital (orbital, component, G).

    These span what the eigenstates leave of the orbitals, and M1 is diagonal among them. So they do the work of all
    higher bands, of which an open cell would need hundreds. Their energies are upper bounds, and no bands.
    """
    known = states.block[: len(states.semicore_energies) + len(states.energies)]
    rest = trials
    # The second pass removes what rounding has left where an orbital lies almost wholly among the eigenstates.
    for _ in range(2):
        rest = rest - np.tensordot(braket(known, rest), known, axes=(0, 0))
        rest = np.linalg.qr(rest.reshape(len(rest), -1).T)[0].T.reshape(trials.shape)
    energies, mixtures = np.linalg.eigh(braket(rest, first_moment.apply(rest)))
    block = np.concatenate([known, np.tensordot(mixtures, rest, axes=(0, 0))])
    return replace(states, energies=np.concatenate([states.energies, energies]), block=block)
