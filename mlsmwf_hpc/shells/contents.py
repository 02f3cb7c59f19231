"""What the shells hold: their occupations and their satellites."""

from dataclasses import dataclass, replace

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.fermi_level import COMPARED, FIRST_POINTS, GROWTH, affordable_points
from mlsmwf_hpc.protocols import Work
from mlsmwf_hpc.shells.correlations import Correlations
from mlsmwf_hpc.shells.site import CorrelatedSite
from mlsmwf_hpc.shells.sums import count_and_project, count_electrons, smeared_meshes

TOLERANCE = 0.005  # electrons
# No property builds on these sums, so they get less work than a Fermi level.
AFFORDED_SHARE = 0.1
SAME_POLE = 1e-9  # Ha


@dataclass(frozen=True)
class ShellContents:
    """The electrons and the satellites of a model with shells, at T = 0."""

    weighted: float
    """The electrons per cell, as `Counts` has them, like the next two."""
    luttinger: float
    moment: float
    occupations: Real
    """The electrons (site, spin)."""
    error: float
    """How far the last meshes disagree on any of the above."""
    satellite_weights: Real
    """(side, site, spin), below the Fermi level and above it: the share of the site's spectral weight."""
    satellite_energies: Real
    """(side, site, spin): the mean energy of that weight, in Ha from the Fermi level. Zero where there is none."""


def shell_contents(
    model: CrystalModel, correlations: Correlations, is_pinned: bool, least_points: int, work: Work
) -> ShellContents:
    """Sum over meshes that reach at least so many points, for a model that has these shells.

    If it `is_pinned`, its functions are the shells' orbitals.
    """
    assert model.orbitals is not None
    sites = correlations.sites
    matrices = np.concatenate([site.projectors for site in sites])
    projectors = [
        [(replace(channel, amplitudes=None) if is_pinned else channel).on_orbitals(matrix) for matrix in of_channel]
        for channel, of_channel in zip(model.channels, matrices.swapaxes(0, 1), strict=True)
    ]
    bounds, found = np.concatenate([satellite_bounds(site) for site in sites]), []
    model = replace(model, symmetry=model.symmetry.select(model.orbitals.keeping(matrices)))
    for mesh in smeared_meshes(model, work, max(FIRST_POINTS, least_points / GROWTH ** (COMPARED - 1))):
        counts, sums = count_and_project(model, matrices.shape[-1], projectors, bounds, mesh, work)
        found.append(np.append(counts, sums.electrons))
        error = float(np.ptp(found[-COMPARED:], axis=0).max())
        is_dear = mesh.wedge.mesh.size / mesh.wedge.order > AFFORDED_SHARE * affordable_points(model)
        if len(found) >= COMPARED and (error < TOLERANCE or is_dear):
            break
    weights, energies = np.array([sums[1::2], sums[2::2]]).reshape(2, 2, len(sites), -1)
    capacities = model.spin_factor * np.array([[len(site.orbitals)] for site in sites])
    weighted, luttinger, moment = found[-1][:3].tolist()
    return ShellContents(
        weighted,
        luttinger,
        moment,
        occupations=sums.electrons.reshape(len(sites), -1),
        error=error,
        satellite_weights=weights / capacities,
        satellite_energies=np.divide(energies, weights, out=np.zeros_like(energies), where=weights > 0),
    )


def rough_electrons(model: CrystalModel, work: Work) -> float:
    """The electrons per cell below the Fermi level of a one-pole model, on a coarse mesh."""
    return count_electrons(model, len(model.channels[0].centres), next(smeared_meshes(model, work)), work).weighted


def satellite_bounds(site: CorrelatedSite) -> Real:
    """For each spin, the energies (spin, 2) in Ha from the Fermi level beyond which its two satellites lie.

    The orbitals have no spectral weight at a pole of Σ, so poles part their spectrum. On each side of the Fermi level,
    this is the pole that adds most to Σ(0). A side without poles has an infinite bound.
    """
    energies, bounds = site.self_energy.energies, np.tile([-np.inf, np.inf], (site.spins, 1))
    strengths = np.sum(np.abs(site.self_energy.couplings.reshape(site.spins, len(site.orbitals), -1)) ** 2, axis=1)
    pulls = strengths @ (np.abs(energies[:, None] - energies) < SAME_POLE) / np.maximum(np.abs(energies), SAME_POLE)
    for spin, side in np.ndindex(bounds.shape):
        if (on_side := pulls[spin] * ((energies > 0) == side)).any():
            bounds[spin, side] = energies[on_side.argmax()]
    return bounds
