"""The orbitals of a moment file: the sites and names that it gives, and the two spins of each if it has spinors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlsmwf_hpc.arrays import nearest_isometry
from mlsmwf_hpc.crystal.orbitals import Orbitals
from mlsmwf_hpc.crystal.spin import spin_frame
from mlsmwf_hpc.sources.shared.adapter import BlochBasis
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.sources.shared.spinor_pairs import LEAST_PURITY, SpinorPairs, mean_spin


def file_orbitals(header: Header, samples: Sequence[BlochBasis]) -> Orbitals:
    """The orbitals of a file's trial functions, from its header and its matrices at a few k-points."""
    names, centres = header.trials.names, header.trials.centres
    orbitals = Orbitals.named(header.crystal, names, centres, None)
    if header.axis is not None and (pairs := _pairs(header, samples)):
        first = pairs.functions[:, 0]
        spatial = Orbitals.named(header.crystal, [names[n] for n in first], centres[pairs.functions].mean(axis=1), None)
        orbitals = replace(spatial, columns=pairs.columns(header.axis), numbered=orbitals.numbered)
    return replace(orbitals, symmetry=header.symmetry, matrices=header.trials.matrices)


def _pairs(header: Header, samples: Sequence[BlochBasis]) -> SpinorPairs | None:
    """As the names `… ↑` and `… ↓` say, or else as the operator `pauli` shows. That has the last word on the spins."""
    names, named = header.trials.names, _named_pairs(header)
    if "pauli" not in header.operators or len(names) % 2:
        return named
    functions = nearest_isometry(np.array([sample.projections for sample in samples]))
    pauli = mean_spin(functions, np.array([sample.operators["pauli"] for sample in samples]))
    candidates = [named] if named else [SpinorPairs.along_z(order, len(names)) for order in ("pairs", "blocks")]
    best = max(candidates, key=lambda pairs: pairs.purity(pauli))
    return best.fitted_to(pauli) if best.purity(pauli) > LEAST_PURITY else None


def _named_pairs(header: Header) -> SpinorPairs | None:
    assert header.axis is not None
    names = header.trials.names
    stems = [name.removesuffix("↑") for name in names if name.endswith("↑")]
    if not len(set(names)) == len(names) == 2 * len(stems) or any(f"{stem}↓" not in names for stem in stems):
        return None
    functions = np.array([[names.index(stem + arrow) for arrow in "↑↓"] for stem in stems])
    return SpinorPairs(functions, np.tile(spin_frame(header.axis), (len(stems), 1, 1)))
