"""A deck that has been read and checked: what the stages need from every source."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mlsmwf_hpc.arrays import Complex, Mask, Real, Window
from mlsmwf_hpc.crystal.orbitals import Orbitals
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.schema import Wannier
from mlsmwf_hpc.deck.sections import values_for
from mlsmwf_hpc.integration.crystal_model import Material
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.shells.correlations import Correlations, quasiparticle_width
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.sources.shared.shells import GivenShells
from mlsmwf_hpc.tightbinding.self_energy import SelfEnergy
from mlsmwf_hpc.wannier.quality import LARGE_BAND_ERROR
from mlsmwf_hpc.wannier.real_space import ModelForm


@dataclass(frozen=True)
class GroundState:
    """What a source's moments depend on besides its deck."""

    fermi_level: float | None
    """In Ha on the source's scale, or None if it is not known."""
    state: Any = None
    """The output of the source's self-consistency, if it has one."""


@dataclass(frozen=True)
class Footprint:
    """The sizes of a source's arrays, from which the stages work out their `Need`. Memory counts in complex numbers."""

    workspace: float = 0
    """The memory in which a rank gives the moments at one k-point."""
    solver: float = 0
    """The part of the workspace that a rank without a k-point does not need."""
    functions: float = 0
    """The memory of the Bloch functions at one k-point, which are kept until the overlaps are done."""
    reading: float = 0
    """The memory in which rank 0 parses the stored states or the hoppings."""
    cells: int = 0
    """The number of R vectors of the exact model."""
    plane_cells: int = 0
    """The most places in a plane that the R vectors of the exact model span, whether they fill them or not."""
    basis_keys: tuple[str, ...] = ()
    """The keys of the deck that make the basis smaller, for the remedy in a message."""
    orbital_keys: tuple[str, ...] = ()
    """The keys of the deck that make the trial orbitals fewer."""


@dataclass(frozen=True)
class WannierDefaults:
    """How a source wants its functions built, where the deck is silent."""

    outer_window: Window | None = None
    """In Ha on the source's scale, not from the Fermi level. None takes all states."""
    frozen_window: Window | str = "auto"
    """In Ha on the source's scale, or `auto` or `none`."""
    disentangles: bool = True
    """False keeps the subspace that the projections give."""
    is_filtered: bool = False
    """Whether the subspace around a frozen window is that of `smooth_subspace.py`, and not the one of least Ω_I."""
    localises: bool = True
    """False keeps the gauge that the projections give."""
    keeps_orbitals: bool = False
    """Whether to stay where the descents from the projections end, because a self-energy is given for those."""
    knows_centres: bool = True
    """Whether `Trials.centres` are the true positions of the trial orbitals."""
    form: ModelForm = field(default_factory=ModelForm)
    sites: Real | None = None
    """Cartesian points (n, 3) beside which to place the centres, if the source does not know those."""
    window_key: str = "source"
    """The key of the deck that a message on these windows names."""


@dataclass(frozen=True)
class Problem(ABC):
    """A deck whose source has been read and checked. It is made on rank 0, and pickled for the others.

    This is what every source gives. `capabilities.py` has the ways in which it can give its moments.
    """

    deck: Deck
    header: Header
    notices: list[str]
    """Remarks for the head of the log, such as on keys that have no effect."""
    _: KW_ONLY
    warnings: tuple[str, ...] = ()
    """Doubts about the input, which are kept with the results."""
    turn: tuple[float, ...] = ()
    """The rotation vector by which the moment has been turned from the deck's axis."""
    gauge_files: tuple[Path, ...] = ()
    """A .chk for each channel, in place of the minimisation."""
    gauge_digests: tuple[str, ...] = ()
    """The digest of each gauge file, which stands for it in fingerprints."""
    late_self_energy: SelfEnergy | None = None
    """A self-energy that is added to the finished one-pole model, and not to the source's moments."""
    shells: GivenShells | None = None
    """Self-energies on some orbitals, which are also added to the finished one-pole model."""
    given_orbitals: Complex | None = None
    """The model's orbitals (N, N) as columns over those that the user gave. None if they are the same."""

    @property
    @abstractmethod
    def identity(self) -> tuple[Any, ...]:
        """All that the moments depend on besides the stage `scf` and the turn, as plain values for fingerprints.

        Take them from the declared keys with `values_for`, with digests in place of the names of files. A new source
        adds its `kind`, so that it cannot meet the checkpoints of another whose keys have the same values.
        """

    @abstractmethod
    def describe(self, log: Messages) -> None:
        """Say in a few items what the source is, for the head of the log."""

    @abstractmethod
    def footprint(self) -> Footprint:
        """The sizes of the source's arrays, for the estimate of memory and disk."""

    @property
    def wannier(self) -> Wannier | None:
        """The keys by which the Wannier functions are built, or None if none are."""
        return self.deck.settings.wannier

    @property
    def wannier_defaults(self) -> WannierDefaults:
        """How the functions are built where the deck is silent."""
        return WannierDefaults()

    @property
    def poles(self) -> int:
        """The number of poles of the finished model, with any late self-energy or shells."""
        return (self.shells or self.late_self_energy or self.header).poles

    @property
    def functions(self) -> int:
        """The number of functions in each spin channel of the finished model. It is a guess until the orbitals are."""
        header = self.header
        if self.shells is None:
            return header.functions * self.poles // header.poles
        if self.correlations:
            return header.functions + self.correlations.auxiliaries
        elements, added = header.crystal.elements, 0
        for shell in self.shells.shells:
            added += len(shell.self_energy.energies) * max(1, sum(element == shell.keys.site for element in elements))
        return header.functions + added // header.channels

    @property
    def material(self) -> Material:
        """What a property may know of the crystal before its model is built."""
        known = {entry.name: getattr(self.header, entry.name) for entry in fields(Material)}
        material = replace(Material(**known), poles=self.poles, orbitals=self.orbitals)
        if self.shells:
            # Until the orbitals are chosen, each shell counts as one site.
            placed = self.correlations.sites if self.correlations else self.shells.shells
            width = quasiparticle_width([each.self_energy for each in placed])
            material = replace(material, scattering_width=width or None)
        if self.correlations:
            kept = self.kept_operations
            material = replace(
                material, symmetry=material.symmetry.select(kept), orbitals=self.orbitals.with_operations(kept)
            )
        if self.shells and self.shells.rule.count == "luttinger" and material.electrons is not None:
            # Properties count weights, so they must take the level that the shells fix. Zero stands in until then.
            material = replace(material, electrons=None, fermi_level=material.fermi_level or 0.0)
        return material

    @cached_property
    def correlations(self) -> Correlations | None:
        """The shells on their sites. None without shells, and while the run has yet to choose its orbitals."""
        if self.shells is None or not self.knows_orbitals:
            return None
        return self.shells.placed(self.header, self.orbitals, self.collinear_orbitals)

    @cached_property
    def kept_operations(self) -> Mask:
        """Which of the orbitals' symmetry operations (operation,) the shells keep, whatever shifts are solved for."""
        assert self.shells is not None and self.correlations is not None
        return self.shells.rule.example(self.correlations).kept_operations(self.orbitals)

    @property
    def pins_functions(self) -> bool:
        """Whether the functions are the projections of the trial orbitals, as the shells need, and not localised."""
        return bool(
            self.shells and self.correlations and self.shells.rule.example(self.correlations).tells_functions_apart
        )

    @property
    def knows_orbitals(self) -> bool:
        """Whether the trial orbitals are final, and no guess."""
        return True

    @property
    def collinear_orbitals(self) -> Orbitals:
        """The `orbitals` with the whole symmetry that the crystal would have without spin-orbit coupling."""
        return self.orbitals

    @property
    def orbitals(self) -> Orbitals:
        """The orbitals of the trial functions: as the header gives them, or else as the functions' names say."""
        return self.header.orbitals or self._named_orbitals

    @cached_property
    def _named_orbitals(self) -> Orbitals:
        header, trials = self.header, self.header.trials
        axis = header.axis if header.has_axis_spinors else None
        named = Orbitals.named(header.crystal, trials.names, trials.centres, axis)
        return replace(named, symmetry=header.symmetry, matrices=trials.matrices)

    @property
    def trial_identity(self) -> Any:
        """All that the projections depend on besides the moments, as plain values for fingerprints."""
        return None

    @property
    def check_identity(self) -> tuple[Any, ...]:
        """All that the check points depend on besides their number, as plain values for fingerprints."""
        return ()

    @property
    def is_provisional(self) -> bool:
        """Whether some of the header's sizes are guesses, because the source has yet to choose them."""
        return False

    @property
    def accuracy(self) -> float:
        """The largest rms error of the interpolated bands, in Ha, that passes without a warning."""
        return (self.wannier and self.wannier.accuracy) or LARGE_BAND_ERROR

    @property
    def late_identity(self) -> Any:
        """All that the late self-energy depends on, as plain values for fingerprints. None if there is none."""
        return self.late_self_energy and values_for(self.deck.settings.moments, "moments")

    @property
    def has_energies(self) -> bool:
        """Whether the energies of the states are known. Without them there are spreads, but no model to keep."""
        return True

    @property
    def finds_symmetry(self) -> bool:
        """Whether the symmetry is found from the structure's numbers, so that rounding them can lose some of it."""
        return False

    def sample_bands(self) -> tuple[Real, float] | None:
        """The energies (k, band) at a few k-points and the Fermi level, in Ha, if they are cheap to have beforehand."""
        return None

    def of_channel(self, channel: int) -> "Problem":
        """The problem with the windows and sites of one spin channel, where those differ between the channels."""
        return self

    def projection_origin(self, channel: int) -> str:
        """The file or key that a message on the projections of a spin channel names."""
        return self.deck.where("source")
