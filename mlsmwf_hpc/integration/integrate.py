"""A Brillouin-zone integral with its error, on a given mesh or to a given tolerance."""

from contextlib import suppress
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.crystal.voronoi import VoronoiCells
from mlsmwf_hpc.errors import NoFermiLevel
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.electron_count import ElectronCount
from mlsmwf_hpc.integration.integrand import Integrand
from mlsmwf_hpc.integration.mesh_blocks import MeshBlocks
from mlsmwf_hpc.integration.narrow_gaps import NARROW_PEAK, NarrowGaps, cells_to_search
from mlsmwf_hpc.integration.refinement import CELLS, refine
from mlsmwf_hpc.integration.zone_sums import Estimate, Levels, ZoneSums
from mlsmwf_hpc.protocols import Work

# One coarser mesh alone would too often agree by chance.
COARSER = (2 / 5, 1 / 2)
# Within this many k_B·T, a parabola through three Fermi levels gives a sum to about 1e-6 of its change over k_B·T.
SMOOTH_RANGE = 0.03


@dataclass(frozen=True)
class Quadrature:
    """How the zone is sampled and filled. It has either a mesh or a tolerance."""

    mesh: tuple[int, int, int] | None
    tolerance: float | None
    """In the atomic unit of the integral."""
    symmetry: Symmetry
    fermi_level: float | None
    """In Ha. Without it the electrons are counted on each mesh, or if they are not known, the model's level holds."""
    temperature: float
    """k_B·T in Ha, at which the electrons are counted."""


def integrate(integrand: Integrand, model: CrystalModel, quadrature: Quadrature, work: Work) -> Estimate:
    """The mean of an integrand over the zone and its error, summed over both spins, on all ranks."""
    level = model.origin if quadrature.fermi_level is None else quadrature.fermi_level
    is_counted = quadrature.fermi_level is None and model.electrons is not None
    sums = ZoneSums(model, ElectronCount(level, quadrature.temperature) if is_counted else None, work)
    if quadrature.tolerance:
        cells = VoronoiCells(model.lattice, quadrature.symmetry, model.dispersive_axes, CELLS)
        gaps = NarrowGaps(integrand, model, cells, 1 / np.array(cells.wedge.mesh.shape), work)
        estimate, divisions = refine(sums, integrand, cells, gaps, level, quadrature.tolerance, work)
    else:
        assert quadrature.mesh is not None
        wedge = Wedge(Mesh(quadrature.mesh), quadrature.symmetry)
        work.log.item("mesh", f"{wedge.mesh}, of which about 1/{wedge.order} is computed")
        estimate = _on_meshes(sums, integrand, wedge, level, SMOOTH_RANGE * quadrature.temperature)
        cells = cells_to_search(integrand, model, wedge.mesh, quadrature.symmetry, CELLS)
        gaps = NarrowGaps(integrand, model, cells, 1 / np.array(quadrature.mesh), work)
        divisions = np.ones(len(cells), dtype=int)
        # A point on the tip of a layer's peak spoils the estimate too, which must not hide the cause.
        is_spoilt = cells.dimensions == 2 and estimate.errors[0].max() > np.abs(estimate.values[0]).max()
        unseen = gaps.unseen(estimate.fermi_level, divisions)
        errors, gap = unseen.added_to(estimate.values, estimate.errors, NARROW_PEAK if is_spoilt else None)
        estimate = replace(estimate, errors=errors, unresolved_gap=gap)
    doubtful = gaps.doubtful(estimate.fermi_level, divisions)
    errors, gap = doubtful.added_to(estimate.values, estimate.errors, quadrature.tolerance)
    balance = f", on the busiest rank {sums.imbalance():.2f} times the mean" if work.ranks.size > 1 else ""
    work.log.item("k-points", f"{estimate.points:,} in all{balance}")
    return replace(estimate, errors=errors, doubtful_gap=gap)


def _on_meshes(sums: ZoneSums, integrand: Integrand, fine: Wedge, level: float, smooth_range: float) -> Estimate:
    """The error is the larger distance from the values on two coarser meshes, each at its own Fermi level."""

    def at_level(wedge: Wedge, level: float, what: str) -> Real:
        return sums.over(MeshBlocks(wedge), wedge.symmetry, integrand, Levels(level), what).values[0, 0]

    def at_counted_level(wedge: Wedge, near: Levels, what: str) -> tuple[float, Real]:
        if not sums.count:
            return near.centre, at_level(wedge, near.centre, what)
        # With a good guess, one pass does for the count and the integrand.
        summed, title = (integrand, what) if near.step else (None, f"Fermi level for the {what}")
        total = sums.over(MeshBlocks(wedge), wedge.symmetry, summed, near, title)
        found = sums.fermi_level(total.spectrum)
        if abs(found - near.centre) < near.step:
            return found, near.expansion(total.values[0], found)[0]
        return found, at_level(wedge, found, what)

    near, coarse = Levels(level), []
    for fraction in COARSER:
        n1, n2, n3 = (ceil(fraction * n - 1e-9) for n in fine.mesh.shape)
        wedge, values = Wedge(Mesh((n1, n2, n3)), fine.symmetry), None
        with suppress(NoFermiLevel):  # A few points may have no state near it.
            found, values = at_counted_level(wedge, near, "error estimate")
            near = Levels(found, smooth_range)
        coarse.append(at_level(wedge, near.centre, "error estimate") if values is None else values)
    level, values = at_counted_level(fine, near, "integral")
    return sums.estimate(level, values, np.abs(values - np.array(coarse)).max(axis=0))
