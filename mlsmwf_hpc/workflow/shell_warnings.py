"""Warnings where a model with shells may not be what its user has in mind."""

from collections.abc import Iterator

import numpy as np

from mlsmwf_hpc.deck.requests import with_operator
from mlsmwf_hpc.integration.band_edges import band_edges
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.shells.site import NOISE, hermitian_samples
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.units import ANGSTROM, MEV
from mlsmwf_hpc.workflow.fermi_levels import LARGE_LEVEL_ERROR
from mlsmwf_hpc.workflow.shells import ShellsOutput

DOPED, LEAST_CHANGE = 1e-3, 0.05  # electrons
# Poles that narrow the d bands of a metal by a third part the two counts by about 0.2 electrons.
LOST_CHARGE = 0.3  # electrons for each site
OPPOSITE_MOMENT = -0.05  # μB
# Atomic projections exceed Ω_I by less than this for each function, or by less than Ω_I itself.
POORLY_LOCALISED = 1 * ANGSTROM**2
ONE_SITE = 1 * ANGSTROM


def shell_warnings(problem: Problem, bare: CrystalModel, output: ShellsOutput) -> Iterator[str]:
    """The warnings on the filled shells of a one-pole model."""
    assert problem.shells is not None
    kept = output.correlations.kept_operations(problem.orbitals)
    if not kept.all():
        yield (
            f"moments.shells keep only {kept.sum()} of the crystal's {len(kept)} symmetry operations, so sums over the "
            "zone use those. If that is not meant, give equivalent orbitals and sites the same self-energy."
        )
    torques = with_operator(problem.deck.settings.properties, "torque")
    if torques and not problem.shells.turn_with_moment:
        yield f"properties.{torques[0]} lacks the torque from the spin-orbit terms of the shells' self-energy."
    if output.filling.error > LARGE_LEVEL_ERROR:
        what = "shifts are" if problem.shells.rule.solves_shifts else "Fermi level is"
        yield f"The shells' {what} converged to {output.filling.error / MEV:.0f} meV only."
    yield from _localisation_warnings(problem, bare)
    yield from _cell_warnings(bare, output)
    yield from _filling_warnings(problem, bare, output)
    yield from _charge_warnings(bare, output)


def _localisation_warnings(problem: Problem, bare: CrystalModel) -> Iterator[str]:
    """Where the source has states off its mesh, the error of the bands says more."""
    if not problem.pins_functions or bare.quality is None or len(bare.quality.errors):
        return
    for spread in bare.quality.spreads:
        if spread.total - spread.invariant > max(spread.invariant, POORLY_LOCALISED * len(spread.spreads)):
            yield (
                f"The shells need the projections of the trial orbitals, and these have a spread of "
                f"{spread.total / ANGSTROM**2:.3g} Å² where Ω_I is {spread.invariant / ANGSTROM**2:.3g} Å². So they "
                "interpolate poorly. Use projections that resemble the functions."
            )
            return


def _cell_warnings(bare: CrystalModel, output: ShellsOutput) -> Iterator[str]:
    """Σ acts within the cell, so it would join an orbital to one on a neighbouring atom."""
    for channel, self_energy in zip(bare.channels, output.correlations.by_channel, strict=True):
        strengths = np.abs(hermitian_samples(self_energy)).max(axis=0)
        pairs = np.argwhere(np.triu(strengths > NOISE * strengths.max(), 1))
        apart = np.diff(channel.centres[pairs], axis=1)[:, 0]
        for (first, second), vector in zip(pairs, apart, strict=True):
            nearest = bare.lattice.periodic_distance(vector[None] @ np.linalg.inv(bare.lattice.vectors))[0]
            if nearest < ONE_SITE < np.linalg.norm(vector):
                yield (
                    f"The shells' self-energy couples the functions {first + 1} and {second + 1}, which lie on one "
                    "site in different cells, so it is not local. Build the model with both in one cell."
                )
                return


def _charge_warnings(bare: CrystalModel, output: ShellsOutput) -> Iterator[str]:
    """A DMFT run keeps the electrons of its Hamiltonian, so a large change means that its file was misread."""
    if output.contents is None or output.bare_electrons is None:
        return
    inside = output.bare_electrons - bare.outside.electrons
    holes = bare.spin_factor * sum(len(channel.centres) for channel in bare.channels) - inside
    allowed = max(min(inside, holes, len(output.correlations.sites)) / 2, LEAST_CHANGE)
    if abs(output.contents.weighted - output.bare_electrons) > allowed:
        yield (
            f"At the given Fermi level the model has {output.contents.weighted:z.3f} electrons with its shells, and "
            f"{output.bare_electrons:z.3f} without. If the DMFT run had no such change, check 'double_counting', "
            "'chemical_potential' and 'unit', or give source.electrons."
        )


def _filling_warnings(problem: Problem, bare: CrystalModel, output: ShellsOutput) -> Iterator[str]:
    assert problem.shells is not None
    rule, contents, sites = problem.shells.rule, output.contents, output.correlations.sites
    if contents is None:
        return
    is_polarised = any(np.ptp(site.by_spin(site.self_energy.static)) for site in sites)
    if is_polarised and contents.moment < OPPOSITE_MOMENT and rule.moment is None:
        yield (
            f"The moment is {contents.moment:.3f} μB along the axis, so the shells' ↑ is the minority spin. If they "
            "are meant for the majority, reverse source.magnetization_axis, or exchange their two values."
        )
    is_held, lost = rule.solves_shifts or bare.electrons is not None, abs(contents.weighted - contents.luttinger)
    if rule.count == "luttinger" and is_held and lost > LOST_CHARGE * len(sites):
        yield (
            f"The Fermi sea holds {contents.luttinger:.3f} electrons, but the charge is {contents.weighted:.3f}. "
            "A Mott insulator has no such sea, and this count takes the Fermi level out of its gap. "
            "For that, set 'moments.electron_count: weighted'."
        )
    if rule.count == "weighted" and bare.electrons is not None and problem.poles > 1:
        doping = contents.luttinger - bare.electrons
        filled = bare.electrons_inside / bare.spin_factor
        edges = abs(doping) > DOPED and band_edges(bare.channels, bare.dispersive_axes, filled, bare.origin)
        if edges and edges[0] < edges[1]:
            yield (
                f"Without its shells the model is an insulator, and the weighted count dopes it by {doping:+.3f} "
                "electrons. To keep the Fermi level in the gap, set 'moments.electron_count: luttinger'."
            )
