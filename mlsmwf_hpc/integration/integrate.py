"""A Brillouin-zone integral with its error, on the deck's mesh or to its tolerance."""

from contextlib import suppress
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.crystal.voronoi import Cells
from mlsmwf_hpc.deck.property_keys import AtLevel, Thermal, ZoneIntegral
from mlsmwf_hpc.errors import NoFermiLevel
from mlsmwf_hpc.integration.electron_count import ElectronCount
from mlsmwf_hpc.integration.integrand import Integrand
from mlsmwf_hpc.integration.mesh_blocks import MeshBlocks
from mlsmwf_hpc.integration.narrow_gaps import ROUGHNESS, AtStake, NarrowGap, NarrowGaps
from mlsmwf_hpc.integration.refinement import CELLS, refine
from mlsmwf_hpc.integration.zone_sums import Estimate, Levels, ZoneSums
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import ModelOutput

# One coarser mesh alone would too often agree by chance.
COARSER = (2 / 5, 1 / 2)
# Within this many k_B·T, a parabola through three Fermi levels gives a sum to about 1e-6 of its change over k_B·T.
SMOOTH_RANGE = 0.03
# On a mesh, the search for narrow gaps starts from one point in so many.
POINTS_PER_SEARCH, LEAST_SEARCHES = 1000, 100
# A search costs as much as some 50 points. So that least number holds in full only up to this many bands.
SEARCH_COST, FEW_BANDS = 50, 30
SMALL_ERROR = 0.01
# In atomic units, a fifth of the peak of a layer with a period of 10 Å.
NARROW_PEAK = 8e-4
# A response that vanishes by symmetry gets no warning for its rounding.
NEGLIGIBLE = 5e-5 * NARROW_PEAK


def symmetry_of(job: Job, settings: ZoneIntegral, model: ModelOutput) -> Symmetry:
    return job.problem.header.symmetry if settings.symmetry and model.is_symmetric else Symmetry.identity()


def integrate(
    job: Job, stage: Stage[Any], settings: ZoneIntegral, model: ModelOutput, observable: Integrand
) -> Estimate:
    """At the Fermi level that the property gives, or else that of the electron count, or else the source's."""
    given = settings.fermi_energy if isinstance(settings, AtLevel) else model.origin
    level, temperature = model.origin if given is None else given, 0.0
    if isinstance(settings, Thermal):
        temperature = settings.temperature
    is_counted = given is None and job.problem.header.electrons is not None
    sums = ZoneSums(job, stage, model, ElectronCount(level, temperature) if is_counted else None)
    symmetry = symmetry_of(job, settings, model)
    header, axes = job.problem.header, model.dispersive_axes
    if settings.tolerance:
        cells = Cells(header.crystal.lattice, symmetry, axes, CELLS)
        steps = 1 / np.array(cells.wedge.mesh.shape)
        gaps = NarrowGaps(job, model.channels, observable, cells, steps)
        estimate, divisions = refine(job, sums, observable, cells, gaps, level, settings.tolerance)
    else:
        assert settings.mesh is not None
        wedge = Wedge(Mesh(settings.mesh), symmetry)
        job.log.item("mesh", f"{wedge.mesh}, of which about 1/{wedge.order} is computed")
        estimate = _on_meshes(sums, observable, wedge, level, SMOOTH_RANGE * temperature)
        count = _searches(wedge.mesh.size, len(model.channels[0].centres))
        searched = axes & np.greater(settings.mesh, 1) & (count > 0)
        cells = Cells(header.crystal.lattice, symmetry, searched, count)
        gaps = NarrowGaps(job, model.channels, observable, cells, 1 / np.array(settings.mesh))
        divisions = np.ones(len(cells), dtype=int)
        unseen = gaps.unseen(estimate.fermi_level, divisions)
        errors = estimate.errors + _distinct(unseen, estimate)
        # A point on the tip of a layer's peak spoils the estimate too, which must not hide the cause.
        is_spoilt = cells.dimensions == 2 and estimate.errors[0].max() > np.abs(estimate.values[0]).max()
        limit = NARROW_PEAK if is_spoilt else None
        estimate = replace(estimate, errors=errors, unresolved_gap=_worst(unseen, estimate, limit))
    doubtful = gaps.doubtful(estimate.fermi_level, divisions)
    worst = _worst(doubtful, estimate, settings.tolerance)
    estimate = replace(estimate, errors=estimate.errors + _distinct(doubtful, estimate), doubtful_gap=worst)
    balance = f", on the busiest rank {sums.imbalance():.2f} times the mean" if job.world.size > 1 else ""
    job.log.item("k-points", f"{estimate.points:,} in all{balance}")
    return estimate


def _searches(points: int, bands: int) -> int:
    """From how many points of a mesh the search for narrow gaps starts. Zero if even a few would be too dear."""
    affordable = max(points / SEARCH_COST, LEAST_SEARCHES * (FEW_BANDS / bands) ** 3)
    return 0 if affordable < 2**3 else int(np.clip(points / POINTS_PER_SEARCH, min(LEAST_SEARCHES, affordable), CELLS))


def _distinct(stake: AtStake, estimate: Estimate) -> Real:
    """The errors (row, x) from the gaps. Their peaks are too rough to speak of components far below the largest."""
    return stake.errors * (stake.errors > ROUGHNESS * estimate.errors.max(axis=1, keepdims=True))


def _worst(stake: AtStake, estimate: Estimate, limit: float | None) -> NarrowGap | None:
    """The worst gap, if the gaps exceed the limit, or without one make most of an error that is not small."""
    limit = limit or max(estimate.errors[0].max(), SMALL_ERROR * np.abs(estimate.values[0]).max())
    return stake.worst if stake.errors[0].max() > max(limit, NEGLIGIBLE) else None


def _on_meshes(sums: ZoneSums, observable: Integrand, fine: Wedge, level: float, smooth_range: float) -> Estimate:
    """The error is the larger distance from the values on two coarser meshes, each at its own Fermi level."""

    def at_level(wedge: Wedge, level: float, what: str) -> Real:
        return sums.tally(observable, Levels(level), MeshBlocks(wedge), wedge.symmetry, what).values[0, 0]

    def at_own_level(wedge: Wedge, near: Levels, what: str) -> tuple[float, Real]:
        if not sums.count:
            return near.centre, at_level(wedge, near.centre, what)
        # With a good guess, one pass does for the count and the observable.
        own, title = (observable, what) if near.step else (None, f"Fermi level for the {what}")
        tally = sums.tally(own, near, MeshBlocks(wedge), wedge.symmetry, title)
        found = sums.fermi_level(tally.spectrum)
        if abs(found - near.centre) < near.step:
            return found, near.expansion(tally.values[0], found)[0]
        return found, at_level(wedge, found, what)

    near, coarse = Levels(level), []
    for fraction in COARSER:
        n1, n2, n3 = (ceil(fraction * n - 1e-9) for n in fine.mesh.shape)
        wedge, values = Wedge(Mesh((n1, n2, n3)), fine.symmetry), None
        with suppress(NoFermiLevel):  # A few points may have no state near it.
            found, values = at_own_level(wedge, near, "error estimate")
            near = Levels(found, smooth_range)
        coarse.append(at_level(wedge, near.centre, "error estimate") if values is None else values)
    level, values = at_own_level(fine, near, "integral")
    return sums.estimate(level, values, np.abs(values - np.array(coarse)).max(axis=0))
