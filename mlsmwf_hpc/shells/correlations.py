"""All shells of a model together, and the model that has their auxiliary orbitals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlsmwf_hpc.arrays import Complex, Mask, Real, dagger
from mlsmwf_hpc.crystal.orbitals import Orbitals
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.moments.jacobi import UNCOUPLED_ENERGY
from mlsmwf_hpc.moments.pole_sum import PoleSum
from mlsmwf_hpc.shells.site import CorrelatedSite, hermitian_samples
from mlsmwf_hpc.units import EV

ROUNDING = 1e-12


@dataclass(frozen=True)
class Correlations:
    """The self-energy of a model, site by site."""

    sites: list[CorrelatedSite]
    chemical_potential: float
    """What a DMFT run has subtracted from all bands, in Ha."""

    @property
    def by_channel(self) -> list[PoleSum]:
        """The whole self-energy between the functions of each spin channel, with the poles that couple to those."""
        together = PoleSum.side_by_side([site.self_energy for site in self.sites])
        channels = []
        for columns in np.concatenate([site.columns for site in self.sites], axis=-1):
            whole = together.on(columns).shifted(-self.chemical_potential * np.eye(len(columns)))
            is_coupled = np.abs(whole.couplings).max(axis=0, initial=0) > ROUNDING
            channels.append(
                replace(whole, energies=whole.energies[is_coupled], couplings=whole.couplings[:, is_coupled])
            )
        return channels

    @property
    def auxiliaries(self) -> int:
        """The number of functions that each spin channel gains."""
        return max(len(channel.energies) for channel in self.by_channel)

    @property
    def is_zero(self) -> bool:
        """Whether the model stays as it is."""
        return not self._samples.any()

    @property
    def tells_functions_apart(self) -> bool:
        """Whether the self-energy would be another if the functions were mixed."""
        samples = self._samples
        uniform = samples[..., :1, :1] * np.eye(samples.shape[-1])
        return bool(np.abs(samples - uniform).max() > ROUNDING)

    @property
    def broadening(self) -> float:
        """The `quasiparticle_width` of all sites together."""
        return quasiparticle_width([site.self_energy for site in self.sites])

    def kept_operations(self, orbitals: Orbitals) -> Mask:
        """Which of the orbitals' symmetry operations (operation,) leave the self-energy as it is."""
        return orbitals.keeping(self._samples)

    def shifted(self, shifts: Real) -> "Correlations":
        """The same with a shift (spin,) in Ha added on every site."""
        return replace(self, sites=[site.shifted(shifts) for site in self.sites])

    def added_to(self, channels: Sequence[ChannelModel], level: float) -> list[ChannelModel]:
        """One-pole models with the auxiliary orbitals after their functions. ω is measured from a level in Ha."""
        count = self.auxiliaries
        return [_enlarged(*pair, level, count) for pair in zip(channels, self.by_channel, strict=True)]

    @property
    def _samples(self) -> Complex:
        return np.stack([hermitian_samples(channel) for channel in self.by_channel], axis=1)


def quasiparticle_width(self_energies: Sequence[PoleSum]) -> float:
    """The half width Z·Γ in Ha, as the mean over the orbitals of those self-energies that have a scattering rate Γ.

    It has two digits in eV, since fingerprints hold it, and the last bits of a fit differ between machines.
    """
    widths = [(each.quasiparticle_weight @ each.rate).diagonal().real for each in self_energies if each.rate.any()]
    return float(f"{np.concatenate(widths).mean() / EV:.2g}") * EV if widths else 0.0


def _enlarged(model: ChannelModel, self_energy: PoleSum, level: float, count: int) -> ChannelModel:
    """The model with `count` further functions. Those that the self-energy does not need are uncoupled."""
    home, spare = len(model.cells) // 2, count - len(self_energy.energies)
    couplings = np.pad(self_energy.couplings, [(0, 0), (0, spare)])
    levels = level + np.append(self_energy.energies, np.full(spare, UNCOUPLED_ENERGY))
    static, operators = replace(model, amplitudes=None).on_orbitals(self_energy.static), dict(model.operators)
    if "velocity" in operators:
        operators["velocity"] = operators["velocity"] + model.gradient(static)
    centres = model.centres[np.abs(couplings).round(12).argmax(axis=0)]
    enlarged = replace(model, first_moment=model.first_moment + static, operators=operators).with_auxiliaries(centres)
    enlarged.hamiltonian[home] += np.block([[self_energy.static, couplings], [dagger(couplings), np.diag(levels)]])
    return enlarged
