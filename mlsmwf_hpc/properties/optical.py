"""The interband optical conductivity, by the Kubo-Greenwood formula."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, Window
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.sections import Section, key
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.integration.integrand import Integrand, thermal_window
from mlsmwf_hpc.integration.zone_sums import Estimate
from mlsmwf_hpc.interpolation.interpolator import Operators
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.numpy_kernel import DEGENERACY_THRESHOLD, Eigensystem, inverse_gaps
from mlsmwf_hpc.interpolation.velocity import Velocity, between_bands, velocity_operators
from mlsmwf_hpc.moments.occupations import occupation
from mlsmwf_hpc.output import figures
from mlsmwf_hpc.output.figures import GUIDE, NEUTRAL, UP
from mlsmwf_hpc.output.report import RELATIVE_ERROR, Report, Result, relative_error, table_and_figure
from mlsmwf_hpc.properties.shared.broadening import OF_TRANSITION, broadening_key
from mlsmwf_hpc.properties.shared.costs import velocity_matrices
from mlsmwf_hpc.properties.shared.keys import (
    AtTemperature,
    EnergyRange,
    OfSharpStates,
    forgotten_unit,
    tolerance_key,
)
from mlsmwf_hpc.properties.shared.missing_states import StatesNeeded, warn_of_missing_states
from mlsmwf_hpc.properties.shared.zone_integral import (
    FERMI_ENERGY,
    PAIRS,
    POINTS,
    VELOCITY,
    SumSize,
    ZoneIntegral,
    report_response,
)
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.units import EV, SIEMENS_PER_CM

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESONANCES_AT_ONCE = 2**16
TRANSPOSED = np.arange(9).reshape(3, 3).T.ravel()


@dataclass(frozen=True)
class KuboGreenwood(Integrand):
    """σ_ab(z) = (i/V) ⟨Σ_nm (f_m − f_n) v_a,nm v_b,mn / Δ (Δ − z)⟩_k, with Δ = E_m − E_n and z = ħω + iη.

    There is a row for each frequency, with the real and imaginary part of each component, in e²/ħ per bohr.
    """

    frequencies: Real
    broadening: float
    temperature: float
    velocity: Velocity
    volume: float
    threshold: float = DEGENERACY_THRESHOLD

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.frequencies), 18

    def window(self, levels: Real) -> Window:
        return thermal_window(levels, self.temperature)

    def operators(self, model: ChannelModel) -> Operators:
        return Operators(transformed=velocity_operators(model, self.velocity))

    def projector(self, symmetry: Symmetry, lattice: Lattice) -> Real:
        """By Onsager's relation the symmetric part is even under time reversal, and the rest odd."""
        even, odd = (symmetry.projector(lattice, "pp", is_time_odd) for is_time_odd in (False, True))
        return np.kron((even + even[TRANSPOSED] + odd - odd[TRANSPOSED]) / 2, np.eye(2))

    def terms(self, solved: Eigensystem, window: Window) -> Complex:
        """v (k, n, m, 3) from a lower band to a higher one that can be emptier. It fades as the two meet."""
        gaps = solved.energies[:, None, :] - solved.energies[:, :, None]
        weights = gaps * inverse_gaps(solved.energies, window, self.threshold)
        return np.moveaxis(between_bands(solved.energies, solved.elements), 1, 3) * weights[..., None]

    def summed(self, energies: Real, terms: Complex, k_weights: Real, levels: Real) -> Real:
        k, low, high = np.nonzero(terms.any(axis=3))
        filled = occupation(energies, levels[:, None, None], self.temperature)
        gaps, velocities = energies[k, high] - energies[k, low], terms[k, low, high]
        amounts = (k_weights[:, None, k] * (filled[:, k, low] - filled[:, k, high])).reshape(
            len(k_weights) * len(levels), 1, len(k)
        )
        products = (velocities[:, :, None] * velocities[:, None].conj()).reshape(-1, 9).T
        # A pair and its reverse share the resonance 1/(Δ² − z²).
        strengths = np.concatenate([products.real / gaps, products.imag])
        z, size = self.frequencies + 1j * self.broadening, max(1, RESONANCES_AT_ONCE // len(self.frequencies))
        sums = np.zeros((len(k_weights) * len(levels), 18, 2 * len(z)))
        for here in (slice(start, start + size) for start in range(0, len(k), size)):
            sums += amounts[..., here] * strengths[:, here] @ (1 / np.subtract.outer(gaps[here] ** 2, z**2)).view(float)
        symmetric, antisymmetric = np.split(sums.view(complex), 2, axis=1)
        sigma = np.ascontiguousarray((antisymmetric - 1j * z * symmetric).swapaxes(1, 2)) * (2 / self.volume)
        return sigma.view(float).reshape(len(k_weights), len(levels), *self.shape)


@dataclass(frozen=True)
class Optical(OfSharpStates, AtTemperature, ZoneIntegral):
    """The interband optical conductivity."""

    name, title, place = "optical", "Optical conductivity", 100
    files = table_and_figure(name, "σ(ω). The figure has its absorptive parts.")
    results = (
        Result("error_S_per_cm", "The largest integration error at any energy."),
        RELATIVE_ERROR,
        FERMI_ENERGY,
        VELOCITY,
        POINTS,
        Result("photon_energies_eV", "`[energy]`.", is_large=True),
        Result("real_S_per_cm", "`[energy][current][field]`: Re σ.", is_large=True),
        Result("imaginary_S_per_cm", "`[energy][current][field]`: Im σ.", is_large=True),
        Result("real_error_S_per_cm", "The integration error of Re σ.", is_large=True),
        Result("imaginary_error_S_per_cm", "The integration error of Im σ.", is_large=True),
    )

    tolerance: float | None = tolerance_key("each component", "S/cm", SIEMENS_PER_CM)
    photon_energies: EnergyRange = key(Section(EnergyRange), "The range of ħω.", "{from: 0, to: 6, count: 121}")
    broadening: float = broadening_key("The half width of each transition.", "0.1 eV", OF_TRANSITION)

    def faults(self) -> Faults:
        yield from super().faults()
        yield from forgotten_unit("broadening", self.broadening, "25 meV")

    def integrand(self, model: CrystalModel) -> KuboGreenwood:
        velocity, volume = model.velocity_form(self.velocity), model.lattice.volume
        frequencies = self.photon_energies.values
        return KuboGreenwood(frequencies, self.broadening, self.temperature, velocity, volume, self.threshold_in(model))

    def report(self, model: CrystalModel, output: Estimate, report: Report) -> None:
        values, errors = report_response(self, model, output, SIEMENS_PER_CM, report)
        energies, parts, bounds = self.photon_energies.values / EV, *np.reshape([values, errors], (2, -1, 3, 3, 2))
        report.add(
            error_S_per_cm=errors.max(),
            relative_error=relative_error(values, errors),
            photon_energies_eV=energies,
            real_S_per_cm=parts[..., 0],
            imaginary_S_per_cm=parts[..., 1],
            real_error_S_per_cm=bounds[..., 0],
            imaginary_error_S_per_cm=bounds[..., 1],
        )
        report.log.item("error", f"{errors.max():.3g} S/cm at most")
        names = [f"{part}_{pair}" for pair in PAIRS for part in ("Re", "Im")]
        report.add_table(
            f"Interband optical conductivity in S/cm. E_F = {output.fermi_level / EV:.6f} eV",
            {"photon_energy(eV)": energies, **dict(zip(names, values.T, strict=True)), "error": errors.max(axis=1)},
        )

    def warn(self, model: CrystalModel, output: Estimate, log: Messages) -> None:
        super().warn(model, output, log)
        highest = float(np.abs(self.photon_energies.values).max())
        needed = StatesNeeded(occupied=True, transitions=True, highest_transition=highest)
        warn_of_missing_states(self, model, output.fermi_level, needed, log)

    @classmethod
    def drawer(cls, section: figures.ResultSection) -> figures.Drawer:
        return _draw

    def sum_size(self, material: Material) -> SumSize:
        matrices = velocity_matrices(material.velocity_form(self.velocity), has_curvature=False)
        rows = self.photon_energies.count
        return SumSize(18, *matrices, per_point=20, rows=rows, columns=20, keys=("photon_energies.count",))


def _draw(axes: "Axes", section: figures.ResultSection) -> None:
    """The absorptive parts. The Hall components are far smaller, and are enlarged."""
    energies, real, imaginary = (
        section[name] for name in ("photon_energies_eV", "real_S_per_cm", "imaginary_S_per_cm")
    )
    diagonal = np.einsum("wxx->xw", real)
    for x, (values, style) in enumerate(zip(diagonal, ("-", ":", "--"), strict=True)):
        if values.any() and not (x and np.allclose(values, diagonal[0])):
            axes.plot(energies, values, style, color=NEUTRAL, label=rf"Re $\sigma_{{{'xyz'[x] * 2}}}$")
    hall = (imaginary - imaginary.swapaxes(1, 2))[:, [1, 2, 0], [2, 0, 1]].T / 2
    sizes = np.abs(hall).max(axis=1)
    if sizes.max() > 1e-6 * diagonal.max():
        factor, name = 10 ** max(0, int(np.log10(diagonal.max() / sizes.max()))), ("yz", "zx", "xy")[sizes.argmax()]
        axes.plot(
            energies,
            factor * hall[sizes.argmax()],
            color=UP,
            label=rf"Im $\sigma_{{{name}}}$" + f" × {factor}" * (factor > 1),
        )
    axes.axhline(0, **GUIDE)
    axes.set(xlabel=r"$\hbar\omega$ (eV)", ylabel="conductivity (S/cm)", xmargin=0)
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
