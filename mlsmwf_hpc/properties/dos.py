"""The density of states, weighted and resolved by spin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import TYPE_CHECKING, cast

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mlsmwf_hpc.arrays import Real, Window
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.integration.histogram import EnergyBins
from mlsmwf_hpc.integration.integrand import Integrand
from mlsmwf_hpc.integration.zone_sums import Estimate
from mlsmwf_hpc.interpolation.characters import BY_SPIN, Characters
from mlsmwf_hpc.interpolation.interpolator import Operators
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.numpy_kernel import Eigensystem
from mlsmwf_hpc.output.figures import DOWN, GUIDE, NEUTRAL, UP, Drawer, ResultSection
from mlsmwf_hpc.output.report import RELATIVE_ERROR, Report, Result, relative_error, table_and_figure
from mlsmwf_hpc.properties.shared.broadening import OF_GAUSSIAN, broadening_key
from mlsmwf_hpc.properties.shared.energy_axis import (
    ENERGY_AXIS,
    USUAL_WINDOW,
    drawn_energies,
    energy_window,
    level_text,
    report_energy_axis,
    window_key,
)
from mlsmwf_hpc.properties.shared.keys import (
    tolerance_key,
)
from mlsmwf_hpc.properties.shared.missing_states import warn_of_missing_energies
from mlsmwf_hpc.properties.shared.panels import is_polarised
from mlsmwf_hpc.properties.shared.projected import PROJECTION_NAMES, Projected
from mlsmwf_hpc.properties.shared.zone_integral import (
    POINTS,
    SumSize,
    ZoneIntegral,
)
from mlsmwf_hpc.protocols import Messages, Work
from mlsmwf_hpc.units import EV

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BINS_PER_BROADENING = 20
OUTPUT_STRIDE = 4
GAUSSIAN_REACH = 6
MOST_BROADENINGS = 50_000
# Matplotlib's colours repeat after ten curves.
DASHES = ("-", "--", ":", "-.")
# The legend has room for so many letters to the inch, and a sample of a line takes that of some.
LEGEND_LETTERS, LINE_LETTERS = 14, 5
LEGEND_ROW = 0.17  # inches


class StateHistogram(Integrand):
    """States per Ha and cell (energy, part × spin) in a window, with Gaussians of standard deviation `broadening`.

    The first part is the whole. The symmetry of the sum must keep the others, which are the characters' projections.
    """

    def __init__(self, window: Window, broadening: float, characters: Characters | None = None) -> None:
        self._characters = characters or Characters()
        step = broadening / BINS_PER_BROADENING
        # The margin keeps the end bins, which hold all states outside, beyond the Gaussian's reach.
        margin = GAUSSIAN_REACH * BINS_PER_BROADENING + 1
        inside = OUTPUT_STRIDE * ceil((window[1] - window[0]) / (OUTPUT_STRIDE * step) - 1e-9) + 1
        self._bins = EnergyBins(window[0] - margin * step, step, inside + 2 * margin)
        self._shown = slice(margin, -margin, OUTPUT_STRIDE)

    @property
    def energies(self) -> Real:
        """The energies (row,) in Ha of the finished values."""
        return self._bins.energies[self._shown]

    @property
    def shape(self) -> tuple[int, int]:
        return self._bins.count, 2 * len(self._characters)

    def operators(self, model: ChannelModel) -> Operators:
        return Operators(self._characters.operators(model))

    def projector(self, symmetry: Symmetry, lattice: Lattice) -> Real:
        spins = np.full((2, 2), 0.5) if symmetry.swaps_spins.any() else np.eye(2)
        return np.kron(np.eye(len(self._characters)), spins)

    def terms(self, solved: Eigensystem, window: Window) -> Real:
        """The weights (k, part × spin, n)."""
        return (BY_SPIN @ self._characters.parts(solved.expectations)).reshape(len(solved.energies), self.shape[1], -1)

    def summed(self, energies: Real, terms: Real, k_weights: Real, levels: Real) -> Real:
        columns = terms.swapaxes(0, 1)
        sums = [[self._bins.deposit(energies, rule[:, None] * column) for column in columns] for rule in k_weights]
        return np.swapaxes(sums, 1, 2)[:, None]

    def finished(self, total: Real) -> Real:
        smooth = gaussian_filter1d(total, BINS_PER_BROADENING, axis=-2, truncate=GAUSSIAN_REACH)
        return smooth[..., self._shown, :] / self._bins.step


@dataclass(frozen=True)
class DosOutput:
    """The density of states (energy, part × spin) per Ha, at absolute energies in Ha. The first part is the whole."""

    energies: Real
    estimate: Estimate


@dataclass(frozen=True)
class DensityOfStates(Projected, ZoneIntegral):
    """The weighted, spin-resolved density of states."""

    name, title, place, output_type = "dos", "Density of states", 40, DosOutput
    level_temperature, needs_true_energies = 0.0, True
    files = table_and_figure(name, "The density of states. The figure has the sum over both spins unless they differ.")
    results = (
        Result("error_per_eV", "The largest error at any energy, for one spin of the whole or of a projection."),
        RELATIVE_ERROR,
        POINTS,
        Result("energies_eV", "`[energy]`.", is_large=True),
        Result(
            "up_per_eV",
            "Weighted states of spin ↑ per eV and cell; without spin, half of all. "
            "Above the frozen window they are the model's, not the crystal's.",
            is_large=True,
        ),
        Result("down_per_eV", "Weighted states of spin ↓ per eV and cell.", is_large=True),
        Result("up_error_per_eV", "The integration error for spin ↑.", is_large=True),
        Result("down_error_per_eV", "The integration error for spin ↓.", is_large=True),
        PROJECTION_NAMES,
        Result(
            "projected_up_per_eV", "`[projection][energy]`: the states of spin ↑ on each projection.", is_large=True
        ),
        Result("projected_down_per_eV", "The same for spin ↓.", is_large=True),
        Result("projected_up_error_per_eV", "The integration error for spin ↑, in that shape.", is_large=True),
        Result("projected_down_error_per_eV", "The same for spin ↓.", is_large=True),
        *ENERGY_AXIS,
    )

    tolerance: float | None = tolerance_key("each spin at each energy", "states/eV", 1 / EV)
    window: Window | None = window_key("The range of energies.")
    broadening: float = broadening_key("The standard deviation of the Gaussian.", "0.05 eV", OF_GAUSSIAN)

    def faults_for(self, material: Material) -> Faults:
        return self._size_faults(self.window or USUAL_WINDOW)

    def late_faults(self, model: CrystalModel) -> Faults:
        return self._size_faults(energy_window(model, self.window))

    def integrand(self, model: CrystalModel) -> StateHistogram:
        lower, upper = energy_window(model, self.window)
        return StateHistogram((model.origin + lower, model.origin + upper), self.broadening, self.characters(model))

    def compute(self, model: CrystalModel, work: Work) -> DosOutput:
        histogram = work.ranks.from_root(lambda: self.integrand(model))
        symmetry = work.ranks.from_root(lambda: self.kept_symmetry(model))
        if self.symmetry and len(symmetry) < len(model.usable_symmetry()):
            work.log.item("symmetry", f"{len(symmetry)} of {len(model.symmetry)} operations keep the projections")
        return DosOutput(histogram.energies, self.integral(histogram, replace(model, symmetry=symmetry), work))

    def report(self, model: CrystalModel, output: DosOutput, report: Report) -> None:
        relative = (output.energies - model.origin) / EV
        values, errors = output.estimate.values.T * EV, output.estimate.errors.T * EV
        (up, down), (up_error, down_error), largest = values[:2], errors[:2], errors.max()
        report.add(
            error_per_eV=largest,
            relative_error=relative_error(output.estimate.values, output.estimate.errors),
            points=output.estimate.points,
            energies_eV=output.energies / EV,
            up_per_eV=up,
            down_per_eV=down,
            up_error_per_eV=up_error,
            down_error_per_eV=down_error,
        )
        if self.projections:
            self.report_projections(report)
            report.add(
                projected_up_per_eV=values[2::2],
                projected_down_per_eV=values[3::2],
                projected_up_error_per_eV=errors[2::2],
                projected_down_error_per_eV=errors[3::2],
            )
        report_energy_axis(model, (relative[0] * EV, relative[-1] * EV), report)
        report.add_table(
            f"Density of states per cell, with spectral weights. {level_text(model)}",
            {
                "E(eV)": output.energies / EV,
                "E-E_F(eV)": relative,
                "total(1/eV)": up + down,
                "up(1/eV)": up,
                "down(1/eV)": down,
                "error(1/eV)": up_error + down_error,
                **self.columns_by_spin(values[2::2], values[3::2]),
            },
        )
        report.log.item("energies", f"{len(relative)} from {relative[0]:.2f} to {relative[-1]:.2f} eV")
        report.log.item("error", f"{largest:.2g} states/eV at most, for one spin")

    def warn(self, model: CrystalModel, output: DosOutput, log: Messages) -> None:
        super().warn(model, output, log)
        warn_of_missing_energies(self.name, model, self.window, log)

    @classmethod
    def drawer(cls, section: ResultSection) -> Drawer:
        return _draw

    def sum_size(self, material: Material) -> SumSize:
        rows = BINS_PER_BROADENING / OUTPUT_STRIDE * float(np.ptp(self.window or USUAL_WINDOW)) / self.broadening
        projections, derived = len(self.projection_names), self.projected_operators(material)
        return SumSize(
            components=2 + 2 * projections,
            matrices=2 + derived,
            derived=derived,
            rows=rows,
            bins_per_row=OUTPUT_STRIDE,
            columns=6 + 2 * projections,
            keys=("window", *self.size_keys),
            copies=4,
        )

    def _size_faults(self, window: Window) -> Faults:
        if np.ptp(window) > MOST_BROADENINGS * self.broadening:
            yield "broadening", f"it must be at least 1/{MOST_BROADENINGS} of the window."


def _draw(axes: "Axes", section: ResultSection) -> None:
    """Spin ↓ points down if the spins differ. With projections the whole is grey, and each of them has a colour."""
    (energies, label), (lower, upper) = drawn_energies(section), section["window_eV"]
    shown = (energies >= lower - 1e-9) & (energies <= upper + 1e-9)
    energies, up, down = energies[shown], section["up_per_eV"][shown], section["down_per_eV"][shown]
    if "projections" in section:
        up = np.vstack([up, section["projected_up_per_eV"][:, shown]])
        down = np.vstack([down, section["projected_down_per_eV"][:, shown]])
    curves = (up, -down) if is_polarised(up, down) else (up + down,)
    if "projections" in section:
        _draw_projected(axes, energies, curves, list(section["projections"]))
    else:
        _draw_whole(axes, energies, curves)
    if "fermi_energy_eV" in section:
        axes.axvline(0, **GUIDE)
    axes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    axes.set(xlim=(lower, upper), xlabel=label, ylabel="DOS (states / eV / cell)")
    if len(curves) == 1:
        axes.set_ylim(bottom=0)


def _draw_whole(axes: "Axes", energies: Real, curves: Sequence[Real]) -> None:
    for values, colour, name in zip(curves, (UP, DOWN) if len(curves) == 2 else (NEUTRAL,), "↑↓", strict=False):
        axes.plot(energies, values, color=colour, label=f"spin {name}")
        axes.fill_between(energies, values, color=colour, alpha=0.15, linewidth=0)
    if len(curves) == 2:
        axes.legend()


def _draw_projected(axes: "Axes", energies: Real, curves: Sequence[Real], names: list[str]) -> None:
    """The curves are (part, energy), for each spin that is drawn."""
    for (whole, *parts), arrow, height in zip(curves, "↑↓", (0.93, 0.03), strict=False):
        handles: list[Artist] = [axes.fill_between(energies, whole, color="0.85", linewidth=0)]
        for place, values in enumerate(parts):
            handles += axes.plot(energies, values, color=f"C{place}", linestyle=DASHES[place // 10 % len(DASHES)])
        if len(curves) == 2:
            axes.text(0.02, height, f"spin {arrow}", transform=axes.transAxes)
    labels, figure = ["all", *names], cast("Figure", axes.figure)
    columns = max(1, int(LEGEND_LETTERS * figure.get_figwidth()) // (LINE_LETTERS + max(map(len, labels))))
    figure.set_figheight(figure.get_figheight() + LEGEND_ROW * ceil(len(labels) / columns))
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, handlelength=1.2, columnspacing=1)
