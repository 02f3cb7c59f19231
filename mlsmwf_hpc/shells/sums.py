"""The sums over the zone by which shells are filled and described."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, Window
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Wedge
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.fermi_level import FIRST_POINTS, growing_meshes
from mlsmwf_hpc.integration.integrand import Integrand
from mlsmwf_hpc.integration.mesh_blocks import MeshBlocks
from mlsmwf_hpc.integration.zone_sums import Levels, ZoneSums
from mlsmwf_hpc.interpolation.interpolator import Operators
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.numpy_kernel import Eigensystem
from mlsmwf_hpc.moments.occupations import occupation
from mlsmwf_hpc.protocols import Work
from mlsmwf_hpc.units import MEV

# Flat bands have no slope from which a smearing could follow.
LEAST_SMEARING = 0.05 * MEV


class Counts(NamedTuple):
    """What a cell holds below the Fermi level, with the states outside the model."""

    weighted: float
    """The electrons, as the spectral weight below the level."""
    luttinger: float
    """The electrons, as the volume of the Fermi sea: the filled states less the filled auxiliary levels."""
    moment: float
    """N↑ − N↓, with spectral weights."""


@dataclass(frozen=True)
class SmearedMesh:
    """The k-points of a sum, with the k_B·T in Ha that removes their noise."""

    wedge: Wedge
    temperature: float


def smeared_meshes(model: CrystalModel, work: Work, first: float = FIRST_POINTS) -> Iterator[SmearedMesh]:
    """Ever finer meshes for a model, from about `first` points on, for as long as they can be afforded."""
    for wedge, smearing in growing_meshes(model, work.ranks, first):
        yield SmearedMesh(wedge, max(smearing, LEAST_SMEARING))


class _Invariant(Integrand):
    """Sums whose terms no symmetry operation changes."""

    def projector(self, symmetry: Symmetry, lattice: Lattice) -> Real:
        return np.eye(self.shape[1])

    def terms(self, solved: Eigensystem, window: Window) -> Real:
        return solved.expectations


@dataclass(frozen=True)
class _Counting(_Invariant):
    temperature: float

    @property
    def shape(self) -> tuple[int, int]:
        return 1, len(Counts._fields)

    def operators(self, model: ChannelModel) -> Operators:
        return Operators([model.weight, model.polarization])

    def at_points(self, energies: Real, terms: Complex, level: float) -> Real:
        filled = occupation(energies, level, self.temperature)
        weighted, moment = np.einsum("kn,kon->ok", filled, terms)
        return np.column_stack([weighted, filled.sum(axis=1), moment])


def count_electrons(model: CrystalModel, functions: int, mesh: SmearedMesh, work: Work) -> Counts:
    """The counts at the model's Fermi level. Its first `functions` are physical, and the rest auxiliary."""
    return _counts(model, functions, mesh, _summed(model, _Counting(mesh.temperature), mesh, work))


def _counts(model: CrystalModel, functions: int, mesh: SmearedMesh, sums: Real) -> Counts:
    weighted, states, moment = sums
    levels = np.array([channel.hamiltonian[len(channel.cells) // 2].diagonal().real for channel in model.channels])
    auxiliary = model.spin_factor * occupation(levels[:, functions:], model.origin, mesh.temperature).sum()
    moment *= not mesh.wedge.symmetry.swaps_spins.any()
    outside = model.outside
    return Counts(weighted + outside.electrons, states - auxiliary + outside.electrons, moment + outside.polarization)


class ProjectedSums(NamedTuple):
    """Sums over the states, each with its weight on some orbitals. All have the shape (projector,)."""

    electrons: Real
    lower_weights: Real
    """The weight below the lower bound."""
    lower_energies: Real
    """That weight times its mean energy in Ha from the Fermi level."""
    upper_weights: Real
    upper_energies: Real


@dataclass(frozen=True)
class _Projecting(_Counting):
    bounds: Real
    projectors: Sequence[Complex]

    @property
    def shape(self) -> tuple[int, int]:
        return 1, len(Counts._fields) + len(ProjectedSums._fields) * len(self.bounds)

    def operators(self, model: ChannelModel) -> Operators:
        return Operators([model.weight, model.polarization, *self.projectors])

    def at_points(self, energies: Real, terms: Complex, level: float) -> Real:
        counted, projected = np.split(terms, [-len(self.projectors)], axis=1)
        relative, (lower, upper) = (energies - level)[:, None], self.bounds.T[..., None]
        below, above = relative < lower, relative > upper
        factors = occupation(relative, 0.0, self.temperature), below, below * relative, above, above * relative
        sums = [np.sum(projected * factor, axis=-1) for factor in factors]
        return np.hstack([super().at_points(energies, counted, level), *sums])


def count_and_project(
    model: CrystalModel,
    functions: int,
    projectors: Sequence[Sequence[Complex]],
    bounds: Real,
    mesh: SmearedMesh,
    work: Work,
) -> tuple[Counts, ProjectedSums]:
    """The counts of `count_electrons`, and from the same states the sums for each channel's real-space projectors.

    The bounds (projector, 2) are in Ha from the Fermi level. The symmetry of the mesh must keep every projector.
    """
    sums = [
        _summed(replace(model, channels=[channel]), _Projecting(mesh.temperature, bounds, own), mesh, work)
        for channel, own in zip(model.channels, projectors, strict=True)
    ]
    counted, projected = np.split(np.sum(sums, axis=0), [len(Counts._fields)])
    return _counts(model, functions, mesh, counted), ProjectedSums(*projected.reshape(-1, len(bounds)))


def _summed(model: CrystalModel, integrand: Integrand, mesh: SmearedMesh, work: Work) -> Real:
    wedge, sums = mesh.wedge, ZoneSums(model, None, work)
    total = sums.over(MeshBlocks(wedge), wedge.symmetry, integrand, Levels(model.origin), f"count on {wedge.mesh}")
    return total.values[0, 0, 0]
