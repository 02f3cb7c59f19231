"""The property that a bare `Observable` becomes, with the checks that a formula of unknown size and form needs."""

from collections.abc import Mapping
from dataclasses import dataclass, make_dataclass, replace
from functools import partial
from itertools import product
from typing import Any, ClassVar

import numpy as np

from mlsmwf_hpc.arrays import Real, hermitian_part
from mlsmwf_hpc.crystal.mesh import points_off_mesh
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.integration.band_sum import BandSum
from mlsmwf_hpc.integration.bands import Bands
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.integration.degeneracy import SAMPLED_POINTS
from mlsmwf_hpc.integration.synthetic_bands import SYNTHETIC_VOLUME, SyntheticBands
from mlsmwf_hpc.integration.zone_sums import Estimate
from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.output.figures import Drawer, ResultSection
from mlsmwf_hpc.output.report import LAST_PLACE, Report, Result
from mlsmwf_hpc.properties.shared.base import lacking_operator
from mlsmwf_hpc.properties.shared.keys import tolerance_key
from mlsmwf_hpc.properties.shared.observable import Observable
from mlsmwf_hpc.properties.shared.observable_checks import Findings, agree, checked_terms, examine, synthetic_terms
from mlsmwf_hpc.properties.shared.sum_over_bands import (
    SumOverBands,
    component_names,
    draw_components,
    standard_results,
)
from mlsmwf_hpc.properties.shared.user_code import ClassFinder, place_of, running_user_code
from mlsmwf_hpc.protocols import Messages, Work
from mlsmwf_hpc.units import ANGSTROM

# The mean term of the Hall conductivity on the synthetic bands, in atomic units.
HALL_TERM = ANGSTROM**2 / SYNTHETIC_VOLUME
# Degenerate states are mixed by a perturbation of this share of the degeneracy threshold.
MIXING = 0.02
# Their summed terms may then change by this share of themselves, or by this share of the synthetic terms.
LARGEST_CHANGE, NEGLIGIBLE_CHANGE = 0.02, 1e-3
# With these, the figure can be drawn again without the user's file. No other section of the results has both.
LABELS = (
    Result("unit", "The unit as the class spells it."),
    Result("components", "`[component]`: the names of the entries of the value.", is_large=True),
)


@dataclass(frozen=True)
class UserObservable(SumOverBands):
    """The integral of an observable that brings no keys and no report of its own. `property_for` makes subclasses."""

    findings: ClassVar[Findings]
    finder: ClassVar[ClassFinder]

    def __reduce__(self) -> tuple[Any, ...]:
        """Its class was made at run time, so each rank makes it again from its own copy of the observable."""
        return _unpickled, (type(self).finder, self.findings, vars(self))

    @property
    def stage_name(self) -> str:
        return self.name.translate(str.maketrans("0123456789", "_" * 10))

    def inputs(self, material: Material) -> tuple[Any, ...]:
        return (*super().inputs(material), self.findings.digest)

    def faults_for(self, material: Material) -> Faults:
        if "spin" in self.operators and material.spin == "collinear":
            yield "", "collinear channels have no Pauli matrices. Use the operator 'polarization' in place of 'spin'."
            return
        yield from super().faults_for(material)
        if "polarization" in self.operators and material.spin not in ("collinear", "none"):
            yield from lacking_operator("", "pauli", material)

    def integrand(self, model: CrystalModel) -> BandSum:
        plain = super().integrand(model)
        per_band = partial(checked_terms, self.observable, shape=self.shape)
        has_peaks = plain.peaks_at_crossings or self.findings.diverges
        return replace(plain, per_band=per_band, peaks_at_crossings=has_peaks)

    def compute(self, model: CrystalModel, work: Work) -> Any:
        is_unchanged = agree(synthetic_terms(self.observable, SyntheticBands.seeded()), self.findings.terms)
        if work.ranks.largest(not is_unchanged):
            raise InputError(
                f"{place_of(type(self.observable))}: per_band differs between the ranks, or has changed since the "
                "deck was read. It must not depend on the rank, on unseeded random numbers or on a changing file."
            )
        work.log.item("distribution", self.observable.distribution)
        symmetry = model.symmetry
        if self.observable.indices is None:
            work.log.item("symmetry", "not used, since the class declares no `indices`")
            symmetry = Symmetry.identity()
        elif "polarization" in self.operators and model.spin == "spinor":
            work.log.item("symmetry", "not used, since the polarization of spinors refers to a fixed axis")
            symmetry = Symmetry.identity()
        elif "polarization" in self.operators:  # It was verified as a scalar that time reversal alone turns over.
            symmetry = symmetry.select(symmetry.reverses_time == symmetry.swaps_spins)
        return super().compute(replace(model, symmetry=symmetry), work)

    def report(self, model: CrystalModel, output: Estimate, report: Report) -> None:
        report.log.item("formula", place_of(type(self.observable)))
        super().report(model, output, report)
        report.add(unit=self.unit, components=self.components)

    def warn(self, model: CrystalModel, output: Estimate, log: Messages) -> None:
        super().warn(model, output, log)
        if model.poles > 1 and self.findings.counts_empty_poles:
            log.warning(
                f"properties.{self.name} counts every pole in full, even one without spectral weight, and the model "
                f"has {model.poles} poles for each orbital. Multiply its terms by bands.weights."
            )
        integrand, least = self.integrand(model), NEGLIGIBLE_CHANGE * np.abs(self.findings.terms).mean()
        if any(_depends_on_degenerate_basis(integrand, channel, least) for channel in model.channels):
            log.warning(
                f"properties.{self.name} is arbitrary: the model has bands that are degenerate throughout the zone, "
                "and per_band depends on how their states are mixed. In place of a product of diagonal elements "
                "A[n, n] * B[n, n], sum A[n, m] * B[m, n] * bands.degenerate[n, m] over m."
            )


def property_for(observable: type[Observable]) -> type[UserObservable]:
    """The property that integrates an observable. An InputError says what is wrong with the class."""
    if not (isinstance(observable, type) and issubclass(observable, Observable)):
        raise InputError(f"Expected a subclass of mlsmwf_hpc.Observable, found {observable!r}.")
    return property_found_by(partial(_itself, observable))


def property_found_by(finder: ClassFinder, findings: Findings | None = None) -> type[UserObservable]:
    """The property of the observable that a finder gives. It is examined first, unless the findings are known."""
    found = finder()
    with running_user_code(partial(place_of, found)):
        observable = found()
    findings = findings or examine(observable)
    shape, unit = findings.terms.shape[2:], observable.unit
    is_cartesian = observable.indices is not None or not shape
    components = component_names(shape) if is_cartesian else _numbered(shape)
    # The limits for warnings on narrow gaps are those of a conductivity, so the terms are scaled to the size of one.
    size = float(2 ** np.round(np.log2(HALL_TERM / (np.abs(findings.terms).mean() or HALL_TERM))))
    members = {
        "__doc__": found.__doc__ or f"The observable {found.__name__}.",
        "observable": observable,
        "finder": staticmethod(finder),
        "findings": findings,
        "shape": shape,
        "components": components,
        "unit_size": size,
        "results": (*standard_results("value", unit, UserObservable.meaning, components, LAST_PLACE), *LABELS),
        "uses_position": not {"velocity", "berry_curvature"}.isdisjoint(observable.operators),
    }
    tolerance = ("tolerance", float | None, tolerance_key("each component", unit or "its unit", size))
    return make_dataclass(found.__name__, [tolerance], bases=(UserObservable,), namespace=members, frozen=True)


def is_from_observable(section: object) -> bool:
    """Whether an entry of the stored results is that of a `UserObservable`."""
    return isinstance(section, Mapping) and all(label.name in section for label in LABELS)


def stored_drawer(name: str, section: ResultSection) -> Drawer | None:
    """What draws the stored results of a user's observable without its class, or None if they make no figure."""
    if not UserObservable.drawer(section):
        return None
    return partial(draw_components, name, section["unit"], list(section["components"]))


def _numbered(shape: tuple[int, ...]) -> tuple[str, ...]:
    return tuple("_".join(map(str, place)) for place in product(*map(range, shape)))


def _itself(observable: type[Observable]) -> type[Observable]:
    return observable


def _unpickled(finder: ClassFinder, findings: Findings, values: dict[str, Any]) -> UserObservable:
    return property_found_by(finder, findings)(**values)


def _depends_on_degenerate_basis(integrand: BandSum, channel: ChannelModel, least: float) -> bool:
    """Whether the terms, summed over degenerate states, change by more than `least` when those are mixed anew."""
    rng, size, threshold = np.random.default_rng(0), len(channel.centres), integrand.threshold

    def sampled() -> tuple[Real, Real]:
        """The energies (k, n) and terms (k, n, x) under a new perturbation."""
        noise = hermitian_part(rng.normal(size=(size, size, 2)) @ np.array([1, 1j])) * MIXING * threshold / size**0.5
        is_home = np.reshape(~channel.cells.any(axis=1), (-1, 1, 1))
        perturbed = replace(channel, hamiltonian=channel.hamiltonian + is_home * noise)
        solved = Interpolator(perturbed, integrand.operators(channel)).at_points(points_off_mesh(SAMPLED_POINTS))
        terms = integrand.per_band(Bands(solved, integrand.recipe, threshold))
        return solved.energies, terms.reshape(*solved.energies.shape, -1)

    energies, first = sampled()
    is_together = np.abs(energies[:, :, None] - energies[:, None, :]).max(axis=0) < threshold / 2
    groups = is_together[is_together.sum(axis=1) > 1]
    if not len(groups):
        return False
    change = np.abs(groups @ (sampled()[1] - first)).mean()
    return bool(change > max(LARGEST_CHANGE * (groups @ np.abs(first)).mean(), least))
