"""All that a property needs to know of a crystal: before any work its `Material`, and then its `CrystalModel`."""

from dataclasses import dataclass, field, replace

import numpy as np

from mlsmwf_hpc.arrays import Mask, Real, Window
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.orbitals import Orbitals
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.integration.occupied import Totals
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.velocity import Velocity
from mlsmwf_hpc.wannier.quality import LARGEST_ASYMMETRY, Quality


@dataclass(frozen=True)
class Material:
    """A crystal with its electrons, as far as it is known before its model is built."""

    crystal: Crystal
    """It may have no atoms."""
    spin: str
    """`spinless`, `none`, `collinear` for two channels, or `spinor`."""
    axis: Real | None
    """With spinors, the Cartesian unit vector (3,) of the magnetic moment."""
    poles: int
    operators: tuple[str, ...]
    """Those of `velocity`, `pauli` and `torque` that the model has."""
    electrons: float | None
    """The electrons in all pole states of a cell. If they are known, they set the Fermi level on each mesh."""
    fermi_level: float | None
    """The best Fermi level that is known so far, in Ha on the source's scale."""
    symmetry: Symmetry
    orbitals: Orbitals | None = field(default=None, kw_only=True)
    """What the functions of the physical component stem from. A model that version 0.1.0 has stored lacks them."""
    scattering_width: float | None = field(default=None, kw_only=True)
    """The half width in Ha that the scattering rate of its shells gives to a quasiparticle, if they have a rate."""

    @property
    def lattice(self) -> Lattice:
        """The crystal's lattice, in bohr."""
        return self.crystal.lattice

    @property
    def spin_factor(self) -> int:
        """The electrons in a full state of weight one."""
        return 2 if self.spin == "none" else 1

    def velocity_form(self, wish: Velocity | None) -> Velocity:
        """The form of the velocity that is used: the wish, or else the best one for this number of poles."""
        return wish or ("berry" if self.poles == 1 else "first_moment")


@dataclass(frozen=True)
class CrystalModel(Material):
    """The real-space models of all spin channels, with what fills them and how far they can be trusted.

    It is what model.h5 holds, so a field that is added must admit None.
    """

    channels: list[ChannelModel]
    outside: Totals
    """The sums over the occupied states that the Wannier subspace leaves out."""
    quality: Quality | None = None
    """None for an exact model."""
    is_from_hoppings: bool = True
    """Whether the source is itself a model, which has no states beyond its orbitals."""
    has_cut_bands: bool = False
    """Whether the source's files end at some band, above which the crystal has states of unknown energy."""
    band_edges: Window | None = None
    """Beyond one pole, the edges in Ha of the gap below which the weights come close to the electrons."""

    @property
    def origin(self) -> float:
        """The energy in Ha from which windows are measured: the Fermi level, or zero if there is none."""
        return self.fermi_level or 0.0

    @property
    def dispersive_axes(self) -> Mask:
        """Whether the bands of any channel disperse along each reciprocal vector, (3,)."""
        return np.any([channel.dispersive_axes for channel in self.channels], axis=0)

    @property
    def electrons_inside(self) -> float:
        """The electrons per cell that the model's own states must hold. `electrons` must be known."""
        assert self.electrons is not None
        return self.electrons - self.outside.electrons

    def usable_symmetry(self, is_wanted: bool = True) -> Symmetry:
        """The operations that a sum over the zone may use: the crystal's, unless the model's bands break them."""
        is_symmetric = self.quality is None or self.quality.asymmetry <= LARGEST_ASYMMETRY
        return self.symmetry if is_wanted and is_symmetric else Symmetry.identity()

    def with_level(self, level: float) -> "CrystalModel":
        """The same model with another Fermi level, in Ha."""
        quality, shift = self.quality, self.origin - level
        if quality and any(quality.gap):
            quality = replace(quality, gap=(quality.gap[0] + shift, quality.gap[1] + shift))
        return replace(self, fermi_level=level, quality=quality)
