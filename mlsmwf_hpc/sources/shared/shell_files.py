"""From a shell's file to its poles."""

from dataclasses import dataclass

from mlsmwf_hpc.arrays import Complex
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.shell_file_keys import ShellFileKeys
from mlsmwf_hpc.fitting.samples import PoleFit
from mlsmwf_hpc.moments.pole_sum import PoleSum


@dataclass(frozen=True)
class ShellLayout:
    """The n orbitals that a file's self-energy is put on. Matrices between them have all ↑ first, and then all ↓."""

    names: list[str]
    spins: int
    """2 if the model has two collinear channels or spinors, or else 1."""
    listed: Complex | None
    """If the deck lists spinors by number, the unitary (2n, 2n) whose columns are those, in the order of the list."""


@dataclass(frozen=True)
class FileSelfEnergy:
    """The self-energy that a file gives to a shell, with all that there is to say about it."""

    poles: PoleSum
    """Between the shell's spins × n orbitals, without the double counting."""
    chemical_potential: float
    """What the file's run has subtracted from all bands, in Ha, if the deck fixes the Fermi level. Or else zero."""
    fits: dict[str, PoleFit]
    """Each distinct fit, by the orbitals that it is for."""
    digests: list[str]
    taken: dict[str, str]
    """What was taken from the file, as items for the log."""
    warnings: list[str]


def read_shell_file(deck: Deck, key: str, keys: ShellFileKeys, layout: ShellLayout) -> FileSelfEnergy:
    """Read, check and fit the file of the shell at a dotted key, such as `moments.shells[0]`."""
    raise deck.error(f"{key}.file", "this form of file is not known.")
