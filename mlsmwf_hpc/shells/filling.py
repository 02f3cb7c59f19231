"""The Fermi level of a model with shells, or the shifts that hold its electrons and its moment.

The poles lie at fixed distances from the Fermi level, so they move with it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.fermi_level import COMPARED, TOLERANCE, count_level, placed_in_gap
from mlsmwf_hpc.protocols import Work
from mlsmwf_hpc.shells.correlations import Correlations
from mlsmwf_hpc.shells.roots import NoRoot, RootFinder
from mlsmwf_hpc.shells.sums import Counts, SmearedMesh, count_electrons, smeared_meshes

ARBITRARY_SHIFT = 0.1 * np.e  # Ha


@dataclass(frozen=True)
class FillingRule:
    """What is held as the shells are added, and by what."""

    count: str = "weighted"
    """`weighted` or `luttinger`, as in `Counts`."""
    solves_shifts: bool = False
    """Whether the shifts hold the electrons. Otherwise the Fermi level does, unless it is given."""
    moment: float | None = None
    """N↑ − N↓ per cell, which the shifts hold too."""

    def example(self, correlations: Correlations) -> Correlations:
        """The shells with arbitrary shifts of the kind that are solved for, which show what symmetry they will have."""
        shifts = np.array([1.0, 1.0 if self.moment is None else 2.0]) * ARBITRARY_SHIFT * self.solves_shifts
        return correlations.shifted(shifts[: correlations.sites[0].spins])


@dataclass(frozen=True)
class ShellFilling:
    """The energies in Ha that fill a model with shells."""

    level: float | None
    """The Fermi level, from which ω is measured. None only if there is neither a level nor a pole."""
    shifts: Real
    """(spin,): what is added on every site."""
    error: float
    """How far the last meshes disagree on whatever was solved for."""
    points: int = 0
    """The size of the last mesh."""

    def applied(self, bare: CrystalModel, correlations: Correlations) -> CrystalModel:
        """A one-pole model with the shells, at this level and with these shifts."""
        if correlations.is_zero and not self.shifts.any():
            return replace(bare, fermi_level=self.level)
        channels = correlations.shifted(self.shifts).added_to(bare.channels, self.level or 0.0)
        # The same states lie at the Fermi level as before, so the windows go with it.
        quality = bare.quality and bare.quality.with_bands_moved((self.level or 0.0) - bare.origin)
        return replace(bare, channels=channels, fermi_level=self.level, quality=quality)


def fill_shells(bare: CrystalModel, correlations: Correlations, rule: FillingRule, work: Work) -> ShellFilling:
    """Solve the rule for a one-pole model whose symmetry the shells keep. All ranks call it."""
    unshifted = ShellFilling(bare.fermi_level, np.zeros(correlations.sites[0].spins), 0.0)
    if not rule.solves_shifts and (bare.electrons is None or correlations.is_zero):
        return unshifted
    # Counting needs few of the operators, and each step copies those that it is given.
    lean = replace(bare, channels=[replace(channel, operators={}) for channel in bare.channels])
    level = _own_level(lean, work) if rule.solves_shifts else bare.origin

    def filling(unknowns: Real) -> ShellFilling:
        """The signs make each residual rise with its unknown."""
        if not rule.solves_shifts:
            return replace(unshifted, level=level + unknowns[0])
        splitting = 0.0 if rule.moment is None else unknowns[1] * np.array([1, -1])
        return ShellFilling(level, unshifted.shifts - unknowns[0] - splitting, 0.0)

    def counts(model: CrystalModel, mesh: SmearedMesh) -> Counts:
        return count_electrons(model, len(bare.channels[0].centres), mesh, work)

    def residuals(mesh: SmearedMesh, electrons: float, unknowns: Real) -> Real:
        found = counts(filling(unknowns).applied(lean, correlations), mesh)
        surplus = getattr(found, rule.count) - electrons
        return np.array([surplus] if rule.moment is None else [surplus, found.moment - rule.moment])

    def root_on(mesh: SmearedMesh) -> Real:
        electrons = counts(lean, mesh).weighted if bare.electrons is None else bare.electrons
        try:
            return finder.root(partial(residuals, mesh, electrons), mesh.temperature)
        except NoRoot as fault:
            message = _unreachable(rule, electrons, fault)
        return work.ranks.from_root(partial(_refuse, message))

    finder = RootFinder(np.zeros(1 + (rule.moment is not None)))
    start = replace(unshifted, level=level).applied(lean, correlations)
    # The smearing follows the bands at the Fermi level, which may be far from the start.
    rough = filling(root_on(next(smeared_meshes(start, work)))).applied(lean, correlations)
    unknowns, error, points = _converged(root_on, smeared_meshes(rough, work))
    return replace(filling(unknowns), error=error, points=points)


def _converged(root_on: Callable[[SmearedMesh], Real], meshes: Iterator[SmearedMesh]) -> tuple[Real, float, int]:
    """The root on the last mesh that is needed, how far the last few disagree, and the size of that mesh."""
    roots: list[Real] = []
    for mesh in meshes:
        roots.append(root_on(mesh))
        error = float(np.ptp(roots[-COMPARED:], axis=0).max())
        if len(roots) >= COMPARED and error < TOLERANCE:
            break
    return roots[-1], error, mesh.wedge.mesh.size


def _own_level(bare: CrystalModel, work: Work) -> float:
    """The converged Fermi level of the one-pole model. That of its source comes from a coarse mesh."""
    if bare.electrons is None:
        return bare.origin
    placed, gap = placed_in_gap(bare, work.ranks, work.log)
    level = None if gap > 0 else count_level(placed, 0.0, work).level
    return placed.origin if level is None else level


def _refuse(message: str) -> NoReturn:
    raise InputError(message)


def _unreachable(rule: FillingRule, electrons: float, fault: NoRoot) -> str:
    if fault.component:
        assert rule.moment is not None
        goal, nearest = f"no shifts give a moment of {rule.moment:g} μB", rule.moment + fault.nearest
    else:
        what = "shift" if rule.solves_shifts else "Fermi level"
        goal, nearest = f"no {what} gives {electrons:.6g} electrons", electrons + fault.nearest
    remedy = " For an insulator, set 'moments.electron_count: luttinger'."
    remedy *= rule.count == "weighted" and not fault.component
    return f"With these moments.shells, {goal}. The nearest is {nearest:.6g}.{remedy}"
