"""The scalar-relativistic part of a fully relativistic pseudopotential."""

from dataclasses import replace

import numpy as np

from mlsmwf_hpc.planewave.pseudopotential import Pseudopotential, RadialFunction


def without_spin_orbit(pseudo: Pseudopotential) -> Pseudopotential:
    """The pseudopotential with its non-local part averaged over spin: each coupling is scaled by (2j + 1)/(4l + 2).

    All projectors are kept. Merging those of j = l ± 1/2 in pairs is wrong where their shapes differ, as in ONCV files.
    """
    if not pseudo.has_spin_orbit:
        return pseudo
    totals = np.array([beta.total_angular_momentum for beta in pseudo.projectors])
    shares = np.array([_share(beta) for beta in pseudo.projectors])
    return replace(
        pseudo,
        projectors=tuple(replace(beta, total_angular_momentum=None) for beta in pseudo.projectors),
        couplings=pseudo.couplings * shares * (totals[:, None] == totals),
        orbitals=_averaged_orbitals(pseudo.orbitals),
        has_spin_orbit=False,
    )


def _share(function: RadialFunction) -> float:
    """The fraction of the states of its l that have its j."""
    j = function.total_angular_momentum
    return 1.0 if j is None else (2 * j + 1) / (4 * function.angular_momentum + 2)


def _averaged_orbitals(orbitals: tuple[RadialFunction, ...]) -> tuple[RadialFunction, ...]:
    """One orbital for each two that follow each other with the same l and different j."""
    averaged, waiting = [], list(orbitals)
    while waiting:
        first = waiting.pop(0)
        values, ell, j = first.values, first.angular_momentum, first.total_angular_momentum
        if j and waiting and (waiting[0].angular_momentum, waiting[0].total_angular_momentum) == (ell, 2 * ell - j):
            second = waiting.pop(0)
            values = _share(first) * values + np.copysign(_share(second), values @ second.values) * second.values
        averaged.append(RadialFunction(values, ell))
    return tuple(averaged)
