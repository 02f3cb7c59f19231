"""The keys by which a deck chooses some of a model's orbitals."""

from dataclasses import dataclass

from mlsmwf_hpc.crystal.hybrids import MEMBERS
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.orbitals import ChosenOrbitals, Orbitals
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.moment_keys import MOST_STATES
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.sections import key
from mlsmwf_hpc.deck.values import Vector
from mlsmwf_hpc.errors import InputError

ORBITALS = read.one_or_list(read.choice(*MEMBERS))


def read_site(entry: read.Entry) -> object:
    """Read an element, the label of one atom, or a fractional position."""
    return read.vector(entry) if entry.is_list else read.text(entry).capitalize()


@dataclass(frozen=True)
class OrbitalChoice:
    """A site with some of its orbitals, or a list of functions."""

    site: str | Vector | None = key(
        read_site, "An element, one atom such as `Fe2` for the second of all, or a fractional position.", None
    )
    orbitals: tuple[str, ...] | None = key(
        ORBITALS, "Such as `[d]` or `[t2g]`, in the axes of the site's projections. Without it, all on the site.", None
    )
    functions: tuple[int, ...] | None = key(
        read.one_or_list(read.integer(1, MOST_STATES)),
        "In place of `site`: the numbers of the source's functions, from 1. For spinors, both of each pair.",
        None,
    )

    @property
    def label(self) -> str:
        """The choice in a few words, such as `Ni d` or `functions 1 2 3`."""
        if self.functions:
            return " ".join(map(str, ("functions", *self.functions)))
        site = self.site if isinstance(self.site, str) else "({:g}, {:g}, {:g})".format(*self.site or (0, 0, 0))
        return " ".join((site, *(self.orbitals or ())))

    def chosen(self, lattice: Lattice, orbitals: Orbitals) -> list[ChosenOrbitals]:
        """The orbitals on each site that the keys stand for. The keys must have no `faults_among` them."""
        if self.site is None:
            return [orbitals.by_number(self.functions or ())]
        return orbitals.by_site(lattice, self.site, self.orbitals)

    def faults_among(self, lattice: Lattice, orbitals: Orbitals) -> Faults:
        """Why the keys do not stand for some of these orbitals. The faults' keys are relative to the choice."""
        if (self.site is None) == (self.functions is None):
            yield "", "give either 'site' or 'functions'."
        elif self.functions and self.orbitals:
            yield "orbitals", "this goes with 'site'. The functions are orbitals already."
        else:
            try:
                self.chosen(lattice, orbitals)
            except InputError as error:
                yield "functions" if self.functions else "site", str(error)
