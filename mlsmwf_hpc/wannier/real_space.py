"""Operators between the Wannier functions in real space."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import fft

from mlsmwf_hpc.arrays import Complex, Real, dagger, in_basis
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.replicas import TIE_TOLERANCE
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.orbital_amplitudes import OrbitalAmplitudes
from mlsmwf_hpc.wannier.localise import rotated_overlaps
from mlsmwf_hpc.wannier.position import midpoint_position, postw90_position
from mlsmwf_hpc.wannier.share import Share
from mlsmwf_hpc.wannier.slab import Cuts, replicas_within_slab
from mlsmwf_hpc.wannier.states import MeshStates


@dataclass(frozen=True)
class ModelForm:
    """The conventions by which matrices on the mesh become a real-space model."""

    has_replicas: bool = True
    """Whether each element lies on its nearest replica, and not on the Wigner-Seitz supercell around the origin."""
    tie_tolerance: float = TIE_TOLERANCE
    position: str = "midpoint"
    """The position matrix: `midpoint`, `postw90`, or `postw90 invariant` with the logarithm on the diagonal."""
    cuts: Cuts | None = None
    """Where the crystal is known to have a vacuum."""


def build_model(
    lattice: Lattice,
    share: Share,
    states: MeshStates,
    gauge: Complex,
    centres: Real,
    form: ModelForm | None = None,
    has_trials: bool = True,
) -> ChannelModel:
    """The real-space model of the states in a gauge (k, S, W), whose functions have Cartesian centres (W, 3).

    Unless the states' projections are those on trial orbitals, the functions themselves stand for the orbitals.
    """
    stencil, mesh, form = share.stencil, share.stencil.mesh, form or ModelForm()
    replicas = replicas_within_slab(lattice, mesh, centres * form.has_replicas, form.tie_tolerance, form.cuts)
    shares = replicas.shares * np.exp(-2j * np.pi * replicas.cells @ stencil.offset)[:, None, None]
    physical = states.physical @ gauge

    def in_real_space(matrices: Complex) -> Complex:
        periodic = fft.fftn(matrices.reshape(*mesh.shape, *matrices.shape[1:]), axes=(0, 1, 2), norm="forward")
        return periodic.reshape(matrices.shape)[mesh.index(replicas.cells)] * shares

    def of_physical(operator: Complex) -> Complex:
        return in_real_space(
            share.rows(lambda here: in_basis(operator[here], physical[here]), len(centres), len(centres))
        )

    operators = {name: np.empty((len(shares), 3, *shares.shape[1:]), dtype=complex) for name in states.operators}
    for name, x in product(operators, range(3)):
        operators[name][:, x] = of_physical(states.operators[name][:, x])
    overlaps = rotated_overlaps(states.overlaps, share, gauge)
    if form.position == "midpoint":
        position = midpoint_position(stencil, overlaps, in_real_space, replicas.cells @ lattice.vectors, centres)
    else:
        position = postw90_position(stencil, overlaps, in_real_space, centres, form.position.endswith("invariant"))
    del overlaps
    position += operators.pop("position", 0)
    return ChannelModel(
        lattice=lattice,
        cells=replicas.cells,
        centres=centres,
        hamiltonian=in_real_space(dagger(gauge) @ (states.energies[..., None] * gauge)),
        weight=in_real_space(dagger(physical) @ physical),
        first_moment=of_physical(states.first_moment),
        polarization=of_physical(states.polarization),
        position=position,
        operators=operators,
        amplitudes=OrbitalAmplitudes.of(stencil, replicas, physical, states.trial_functions) if has_trials else None,
    )
