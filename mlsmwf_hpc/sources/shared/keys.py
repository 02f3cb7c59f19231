"""The keys that several sources share."""

from dataclasses import dataclass

from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.matrices import Matrix, plain_matrix
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.sections import KeyGroup, key

SCF_SMEARING = read.positive(read.energy)
SCF_TOLERANCE = read.checked(read.number, lambda value: 1e-10 <= value <= 1e-2, "must lie between 1e-10 and 0.01")
SCF_MIXING = read.checked(read.number, lambda value: 0 < value <= 1, "must be above 0 and at most 1")


@dataclass(frozen=True)
class FillingKeys:
    """The keys by which a deck fills a source that does not count its electrons itself."""

    electrons: float | None = key(
        read.positive(read.number), "The electrons per cell, which set the Fermi level.", None, only_for="filling"
    )
    fermi_energy: float | None = key(
        read.energy, "A fixed Fermi level, in place of `electrons`.", None, only_for="filling"
    )

    def filling_faults(self) -> Faults:
        """A fault if the deck gives both the electrons and the Fermi level."""
        if self.electrons and self.fermi_energy is not None:
            yield "source.fermi_energy", "give either this or source.electrons."


@dataclass(frozen=True)
class SelfEnergyKeys(KeyGroup):
    """The key of `moments` that gives a model a local self-energy."""

    section, place, is_in_every_fingerprint = "moments", 20, True

    self_energy: tuple[Matrix, ...] | None = key(
        read.list_of(plain_matrix),
        "For a model, `[Σ0, Σ1, …]` of Σ(ω) = Σ0 + Σ1/ω + … in powers of eV. P poles need 2P − 1 terms.",
        None,
    )


@dataclass(frozen=True)
class PrecisionKeys(KeyGroup):
    """The key of `moments` that says how well imported moments are known."""

    section, place, is_in_every_fingerprint = "moments", 40, True
    idle_reasons = dict.fromkeys(["precision"], "without a self-energy or a moment file")

    precision: float | None = key(
        read.checked(read.number, lambda value: 1e-16 <= value <= 1e-3, "must lie between 1e-16 and 0.001"),
        "The relative error of `self_energy` or of a moment file. A variance within it counts as zero. "
        "Without it, that of their floating-point numbers.",
        None,
    )
