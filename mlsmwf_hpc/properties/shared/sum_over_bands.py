"""The property that an `Observable` becomes: its keys, integral, results, table and figure."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.sections import Section, key
from mlsmwf_hpc.integration.band_sum import BandSum
from mlsmwf_hpc.integration.bands import BandRecipe
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.integration.degeneracy import band_distinctness
from mlsmwf_hpc.integration.zone_sums import Estimate
from mlsmwf_hpc.output import figures
from mlsmwf_hpc.output.report import LAST_PLACE, OutputFile, Report, Result, ScanColumn
from mlsmwf_hpc.properties.shared.costs import velocity_matrices
from mlsmwf_hpc.properties.shared.keys import AtTemperature, EnergyRange, OfSharpStates
from mlsmwf_hpc.properties.shared.missing_states import StatesNeeded, warn_of_missing_states
from mlsmwf_hpc.properties.shared.observable import Observable
from mlsmwf_hpc.properties.shared.zone_integral import (
    FERMI_ENERGY,
    POINTS,
    VELOCITY,
    SumSize,
    ZoneIntegral,
    log_components,
    report_response,
)
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.units import EV

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HALL_COMPONENTS = ("yz", "zx", "xy")
# The matrices that a formula works on at each k-point, for each component and besides, if it multiplies any.
MATRICES_PER_COMPONENT, WORKING_MATRICES = 2, 6


@dataclass(frozen=True)
class SumOverBands(OfSharpStates, AtTemperature, ZoneIntegral):
    """The integral of an observable. A subclass names it, and may add to the keys and the report."""

    observable: ClassVar[Observable]
    """The formula, from which the name, the unit and the operators are taken."""
    unit: ClassVar[str]
    shape: ClassVar[tuple[int, ...]]
    """The shape of the result, by default an axis of three for each index."""
    quantity: ClassVar[str] = "value"
    """What begins the name of the result."""
    symbol: ClassVar[str] = ""
    """What begins the names of the components in the log."""
    components: ClassVar[tuple[str, ...]]
    """The names of the components, by default xx, xy and so on."""
    meaning: ClassVar[str] = "The value, with an axis for each index."
    """What the reference page says of the value."""
    unit_size: ClassVar[float] = 1.0
    """The size of the unit within the integral, where a conductivity is in atomic units."""
    scan_place: ClassVar[int] = LAST_PLACE
    pairs_cancel: ClassVar[bool] = False
    """Whether two bands that are equally occupied add nothing, so that the kernel may skip them."""

    fermi_shifts: EnergyRange | tuple[float, ...] | None = key(
        Section(EnergyRange, read.list_of(read.energy)),
        "Shifts of the Fermi level at which it is also given: a list, or a mapping for a range.",
        None,
    )

    def __init_subclass__(cls) -> None:
        """Derives the declarations that the subclass leaves out."""
        if "observable" not in vars(cls):
            return
        cls.name, cls.unit, cls.operators = cls.observable.name, cls.observable.unit, tuple(cls.observable.operators)
        if "title" not in vars(cls):
            cls.title = cls.name
        if "shape" not in vars(cls):
            cls.shape = (3,) * len(cls.observable.indices or "")
        if "components" not in vars(cls):
            cls.components = component_names(cls.shape)
        if "results" not in vars(cls):
            cls.results = standard_results(cls.quantity, cls.unit, cls.meaning, cls.components, cls.scan_place)
        if "files" not in vars(cls):
            condition = ", if that key is given" if isinstance(cls.has_table, property) else ""
            cls.files = (
                OutputFile(f"{cls.name}.dat", f"The components at each of the `fermi_shifts`{condition}."),
                OutputFile(
                    f"{cls.name}.png", "The components against the Fermi level, for two or more `fermi_shifts`."
                ),
            )

    @property
    def shifts(self) -> Real:
        """The shifts (shift,) of the Fermi level in Ha that the deck asks for, or else zero alone."""
        shifts = self.fermi_shifts
        return shifts.values if isinstance(shifts, EnergyRange) else np.array(shifts or [0.0])

    @property
    def has_table(self) -> bool:
        """Whether the values at those shifts are reported."""
        return self.fermi_shifts is not None

    @property
    def file_names(self) -> list[str]:
        has_figure = self.drawer({"fermi_shifts_eV": self.shifts})
        return [f"{self.name}.dat"] * self.has_table + [f"{self.name}.png"] * bool(has_figure)

    def faults(self) -> Faults:
        yield from super().faults()
        if self.observable.distribution != "filled" and not self.temperature:
            yield "temperature", "this is a sum over the Fermi surface, so it needs a temperature, such as 300 K."

    def integrand(self, model: CrystalModel) -> BandSum:
        threshold, observable = self.threshold_in(model), self.observable
        recipe = BandRecipe(self.operators, model.velocity_form(self.velocity), model.lattice.volume)
        if len(model.channels) == 1 and "inverse_gaps" in self.operators:
            # Two bands that stay close can add as much as two that are far apart: the spin Hall conductivity of the
            # Rashba gas is e/8π at any coupling. So a Kramers pair that noise has split is left out as a whole.
            recipe = replace(recipe, pair_weights=band_distinctness(model.channels[0], threshold))
        return BandSum(
            per_band=observable.per_band,
            recipe=recipe,
            unit=self.unit_size,
            components=len(self.components),
            indices=observable.indices,
            is_time_odd=observable.is_time_odd,
            distribution=observable.distribution,
            shifts=np.append(0, self.shifts if self.has_table else []),
            temperature=self.temperature,
            threshold=threshold,
            peaks_at_crossings=not {"berry_curvature", "inverse_gaps"}.isdisjoint(self.operators),
            pairs_cancel=self.pairs_cancel,
        )

    def report(self, model: CrystalModel, output: Estimate, report: Report) -> None:
        values, errors = report_response(self, model, output, self.unit_size, report)
        shape, suffix = self.shape, unit_suffix(self.unit)
        report.add(**{self.quantity + suffix: values[0].reshape(shape), f"error{suffix}": errors[0].reshape(shape)})
        names = [self.symbol + component or self.quantity for component in self.components]
        log_components(report.log, names, values[0], errors[0], self.unit)
        if self.has_table:
            scan, scan_errors = values[-len(self.shifts) :], errors[-len(self.shifts) :]
            arrays = {f"scan{suffix}": scan.reshape(-1, *shape), f"scan_error{suffix}": scan_errors.reshape(-1, *shape)}
            report.add(fermi_shifts_eV=self.shifts / EV, **arrays)
            self.tabulate(output.fermi_level, scan, scan_errors, report)

    def tabulate(self, level: float, values: Real, errors: Real, report: Report) -> None:
        """Add the table of the values and errors (shift, x), in their unit, around a Fermi level in Ha."""
        names = [component or self.quantity for component in self.components]
        report.add_table(
            f"{self.title}{f' in {self.unit}' * bool(self.unit)}, against the Fermi level. E_F = {level / EV:.6f} eV",
            {"shift(eV)": self.shifts / EV, **dict(zip(names, values.T, strict=True)), "error": errors.max(axis=1)},
        )

    def warn(self, model: CrystalModel, output: Estimate, log: Messages) -> None:
        super().warn(model, output, log)
        has_curvature = "berry_curvature" in self.operators
        transitions = "inverse_gaps" in self.operators or (has_curvature and self.curvature_lacks_other_bands(model))
        needed = StatesNeeded(True, self.observable.distribution != "filled", transitions, self.shifts)
        warn_of_missing_states(self, model, output.fermi_level, needed, log)

    @classmethod
    def drawer(cls, section: figures.ResultSection) -> figures.Drawer | None:
        return cls.draw if len(section.get("fermi_shifts_eV", ())) > 1 else None

    @classmethod
    def draw(cls, axes: "Axes", section: figures.ResultSection) -> None:
        """Draw the components that do not vanish against the shift of the Fermi level."""
        draw_components(cls.title, cls.unit, cls.components, axes, section)

    def sum_size(self, material: Material) -> SumSize:
        form, uses = material.velocity_form(self.velocity), self.operators
        counts = [
            velocity_matrices(form, name != "velocity") for name in ("berry_curvature", "velocity") if name in uses
        ]
        matrices, derived = np.sum([(0, 0), *counts], axis=0).tolist()
        components, multiplies = len(self.components), not {"velocity", "spin", "torque"}.isdisjoint(uses)
        return SumSize(
            components,
            matrices + ("weight" in uses) + ("polarization" in uses) + 3 * len({"spin", "torque"}.intersection(uses)),
            derived,
            per_point=(WORKING_MATRICES + MATRICES_PER_COMPONENT * components) * multiplies,
            rows=len(self.shifts),
            columns=(components + 2) * self.has_table,
            keys=("fermi_shifts",) * self.has_table,
        )


def component_names(shape: tuple[int, ...]) -> tuple[str, ...]:
    """The names of a tensor's entries in the order of `ravel`: xx, xy and so on, and one empty name for a scalar."""
    return tuple(map("".join, product("xyz", repeat=len(shape))))


def unit_suffix(unit: str) -> str:
    """How a unit ends the name of a result: `_S_per_cm` for S/cm, `_eV_A2` for eV Å², and nothing for none."""
    spelt = unit.removeprefix("(ħ/e)").replace("/", " per ").replace("μ", "mu").replace("ħ", "hbar").replace("Ω", "Ohm")
    plain = unicodedata.normalize("NFKD", spelt).encode("ascii", "ignore").decode().replace("^", "")
    return "".join(f"_{word}" for word in re.findall(r"[A-Za-z0-9]+", plain))


def standard_results(
    quantity: str, unit: str, meaning: str, components: tuple[str, ...], place: int
) -> tuple[Result, ...]:
    """The results that `SumOverBands.report` adds, for a quantity with this place among the columns of a scan."""
    suffix = unit_suffix(unit)
    return (
        Result(quantity + suffix, meaning, scan=ScanColumn(place, f"error{suffix}", components)),
        Result(f"error{suffix}", "Its integration error."),
        FERMI_ENERGY,
        VELOCITY,
        POINTS,
        Result("fermi_shifts_eV", "`[shift]`: the shifts of the Fermi level.", is_large=True),
        Result(f"scan{suffix}", "The value at each shift.", is_large=True),
        Result(f"scan_error{suffix}", "Its integration error.", is_large=True),
    )


def draw_components(
    title: str, unit: str, components: Sequence[str], axes: "Axes", section: figures.ResultSection
) -> None:
    """Draw the results at the `fermi_shifts` of a sum over bands, with a curve for each of the named components."""
    styles: list[dict[str, Any]] = [{"label": component or None} for component in components]
    label = f"{title} ({unit})" if unit else title
    draw_fermi_scan(axes, section["fermi_shifts_eV"], section[f"scan{unit_suffix(unit)}"], styles, label)


def draw_fermi_scan(axes: "Axes", shifts: Real, values: Real, styles: list[dict[str, Any]], label: str) -> None:
    """Draw values (shift, …) against shifts in eV, each component in its style. Those that vanish are left out."""
    order = np.argsort(shifts)
    shifts, values = shifts[order], values[order].reshape(len(order), -1)
    sizes, marker = np.abs(values).max(axis=0), "." if len(shifts) < 30 else None
    for component, size, style in zip(values.T, sizes, styles, strict=True):
        if size >= 1e-4 * sizes.max():
            axes.plot(shifts, component, marker=marker, **style)
    axes.axhline(0, **figures.GUIDE)
    axes.axvline(0, **figures.GUIDE)
    axes.locator_params("x", nbins=5)
    axes.set(xlim=(shifts[0], shifts[-1]), xlabel="shift of the Fermi level (eV)")
    axes.set_ylabel(label, parse_math=False)
    if len(styles) > 1:
        axes.legend()
