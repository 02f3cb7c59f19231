"""Choosing a pseudopotential for each element, among the user's files, PseudoDojo's and those shipped."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import NamedTuple

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.upf import Pseudopotential, read_upf
from mlsmwf_hpc.planewave.pseudo_atom import PseudoAtom, advised_cutoff
from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER, BUILTIN_PREFIX
from mlsmwf_hpc.pseudopotentials.cache import local_copy, read_dojo_file
from mlsmwf_hpc.pseudopotentials.dojo import TABLES, CutoffHints, DojoFile, dojo_files
from mlsmwf_hpc.pseudopotentials.download import FetchFailed, fetch
from mlsmwf_hpc.units import RYDBERG

# The functionals of UPF files that each word of --functional admits.
FAMILIES = {"pbe": ("PBE",), "lda": ("PW92", "PZ", "VWN"), "pbesol": ("PBEsol",)}
LEAST_CUTOFF, CUTOFF_STEP = 30, 5  # Ry


@dataclass(frozen=True)
class Wishes:
    """What the user asks of the pseudopotentials. None leaves the choice open."""

    places: Sequence[Path] = ()
    """Files and folders that come before all others. `builtin:` is the folder of those shipped."""
    functional: str | None = None
    """A key of `FAMILIES`."""
    spin_orbit: bool | None = None


@dataclass(frozen=True)
class Species:
    """The pseudopotential that was chosen for a chemical element."""

    origin: Path | DojoFile
    pseudo: Pseudopotential

    @property
    def hints(self) -> CutoffHints | None:
        """The cutoffs that PseudoDojo recommends, if it does."""
        return self.origin.hints if isinstance(self.origin, DojoFile) else None

    @property
    def cutoff(self) -> int:
        """The plane-wave cutoff in Ry: PseudoDojo's normal one, or else what the free atom needs, rounded up."""
        if self.hints:
            return round(self.hints.normal / RYDBERG)
        return max(LEAST_CUTOFF, CUTOFF_STEP * ceil(advised_cutoff(self.pseudo) / RYDBERG / CUTOFF_STEP))


class _Offer(NamedTuple):
    priority: int
    """The index of the place that it comes from among those searched. Lower ones are preferred."""
    origin: Path | DojoFile
    functional: str
    has_spin_orbit: bool


class SpeciesSearch:
    """The search for one pseudopotential for each element, all with one functional.

    It looks in the places that the user named, in $ESPRESSO_PSEUDO, in PseudoDojo's tables, and among those shipped.
    """

    def __init__(self, elements: Sequence[str], wishes: Wishes) -> None:
        self._wishes, self._named = wishes, [_existing(place) for place in wishes.places]
        self._refusals: list[str] = []
        self._offers = {element: list(filter(self._is_wanted, self._offers_for(element))) for element in elements}
        self.notes: list[str] = []
        """Sentences on the files that would have been taken, and why they were not."""

    def choose(self, wants_spinors: bool) -> dict[str, Species]:
        """The choice for each element, with PseudoDojo's files fetched as far as needed.

        Spinors get relativistic files if every element has one. Otherwise scalar files are preferred.
        """
        chosen = first_choice = self._best_offers(wants_spinors)
        while (species := self._read(chosen)) is None:
            chosen = self._best_offers(wants_spinors)
        if (functional := _functional_of(chosen)) != _functional_of(first_choice):
            names = ", ".join(choice.pseudo.name for choice in species.values())
            self.notes.append(f"The deck takes {names}, with {functional}, in place of {_functional_of(first_choice)}.")
        self.notes += self._notes_on_named_places(chosen) + self._notes_on_functional(chosen)
        self.notes += self._notes_on_spinors(chosen) * wants_spinors
        return species

    def _read(self, chosen: dict[str, _Offer]) -> dict[str, Species] | None:
        """The chosen files, or None after withdrawing the offers that turn out to be of no use."""
        try:
            species = {element: _species(offer.origin) for element, offer in chosen.items()}
        except FetchFailed as error:
            self._do_without_downloads(_functional_of(chosen), str(error))
            return None
        haunted = [element for element, choice in species.items() if _is_haunted(choice)]
        for element in haunted:
            self._offers[element].remove(chosen[element])
            self.notes.append(f"{species[element].pseudo.name} has a ghost state, and is not used.")
        return None if haunted else species

    def _offers_for(self, element: str) -> Iterator[_Offer]:
        places = [*self._named, *map(Path, filter(None, [os.environ.get("ESPRESSO_PSEUDO")]))]
        for priority, place in enumerate(places):
            yield from self._offers_in(place, element, priority)
        for file in (file for file in dojo_files() if file.element == element):
            yield _Offer(len(places), file, file.table.functional, file.table.has_spin_orbit)
        yield from self._offers_in(BUILTIN_FOLDER, element, len(places) + 1)

    def _offers_in(self, place: Path, element: str, priority: int) -> list[_Offer]:
        """The element's usable files in a folder, relativistic ones first, or else the one file that `place` is."""
        is_named = re.compile(rf"{element}(?![a-z]).*upf(\.\w+)?", re.IGNORECASE).fullmatch
        found = []
        for path in sorted(path for path in place.iterdir() if is_named(path.name)) if place.is_dir() else [place]:
            try:
                pseudo = read_upf(path)
            except InputError as error:
                self._refusals.append(str(error))
                continue
            if pseudo.element == element:
                found.append(_Offer(priority, path, pseudo.functional, pseudo.has_spin_orbit))
        return sorted(found, key=lambda offer: not offer.has_spin_orbit)

    def _is_wanted(self, offer: _Offer) -> bool:
        functional = self._wishes.functional
        has_functional = functional is None or offer.functional in FAMILIES[functional]
        return has_functional and (offer.has_spin_orbit or not self._wishes.spin_orbit)

    def _best_offers(self, wants_spinors: bool) -> dict[str, _Offer]:
        if lacking := [element for element, offers in self._offers.items() if not offers]:
            raise self._shortage(f"There is no usable pseudopotential for {', '.join(lacking)}{self._demands()}.")
        # The functional of the files that the user named comes first.
        for first in sorted((offer for offers in self._offers.values() for offer in offers), key=self._precedence):
            fitting = {
                element: [offer for offer in offers if offer.functional == first.functional]
                for element, offers in self._offers.items()
            }
            if all(fitting.values()):
                has_spinors = wants_spinors and all(offers[0].has_spin_orbit for offers in fitting.values())
                return {e: offers[0] if has_spinors else self._scalar_offer(offers) for e, offers in fitting.items()}
        offered = "; ".join(
            f"{element}: {', '.join(sorted({offer.functional for offer in offers}))}"
            for element, offers in self._offers.items()
        )
        raise self._shortage(f"The pseudopotentials must all have one functional, and there are {offered}.")

    @staticmethod
    def _precedence(offer: _Offer) -> tuple[int, bool]:
        """Earlier places come first, and PBE first among PseudoDojo's tables."""
        return offer.priority, isinstance(offer.origin, DojoFile) and offer.functional != "PBE"

    def _scalar_offer(self, offers: list[_Offer]) -> _Offer:
        """A scalar file from the first offer's place or from a named one. A file that the user named is kept."""
        first = offers[0]
        last_place = max(first.priority, len(self._named) - 1)
        rivals = [] if first.origin in self._named else [offer for offer in offers if offer.priority <= last_place]
        return next((offer for offer in rivals if not offer.has_spin_orbit), first)

    def _do_without_downloads(self, functional: str, failure: str) -> None:
        """Of PseudoDojo's files, keep only those of this functional that are on this machine."""

        def is_at_hand(offer: _Offer) -> bool:
            return isinstance(offer.origin, Path) or (offer.functional == functional and bool(local_copy(offer.origin)))

        self._offers = {element: list(filter(is_at_hand, offers)) for element, offers in self._offers.items()}
        self.notes.append(failure)

    def _demands(self) -> str:
        options = [f"--functional {self._wishes.functional}"] * bool(self._wishes.functional)
        options += ["--spin-orbit"] * bool(self._wishes.spin_orbit)
        return f" with {' and '.join(options)}" * bool(options)

    def _shortage(self, problem: str) -> InputError:
        remedy = "Name a norm-conserving UPF file, or a folder of them, with --pseudopotentials"
        if self._wishes.spin_orbit:
            remedy += f", or use {' or '.join([*self._other_functionals(), '--no-spin-orbit'])}"
        return InputError(" ".join([problem, *self.notes, f"{remedy}.", *list(dict.fromkeys(self._refusals))[:3]]))

    def _notes_on_named_places(self, chosen: dict[str, _Offer]) -> list[str]:
        others = [element for element, offer in chosen.items() if offer.priority >= len(self._named)]
        if not (self._named and others):
            return []
        note = f"--pseudopotentials has no file for {', '.join(others)} that suits, so the deck takes others."
        named = (offer for element in others for offer in self._offers[element] if offer.priority < len(self._named))
        if functionals := ", ".join(sorted({offer.functional for offer in named})):
            note += f" All files must have one functional, and not every element has a file with {functionals}."
        return [" ".join([note, *list(dict.fromkeys(self._refusals))[:3]])]

    def _notes_on_functional(self, chosen: dict[str, _Offer]) -> list[str]:
        """A sentence if PseudoDojo's files have another functional than PBE, and nobody has asked for it."""
        are_all_dojo = all(isinstance(offer.origin, DojoFile) for offer in chosen.values())
        if self._wishes.functional or not are_all_dojo or (functional := _functional_of(chosen)) == "PBE":
            return []
        return [f"The functional is {functional}, as not every element has a PBE file{self._demands()}."]

    def _notes_on_spinors(self, chosen: dict[str, _Offer]) -> list[str]:
        functional = _functional_of(chosen)
        firsts = {e: next(o for o in offers if o.functional == functional) for e, offers in self._offers.items()}
        if not (lacking := [element for element, offer in firsts.items() if not offer.has_spin_orbit]):
            return []
        options = [*self._other_functionals(functional), "--pseudopotentials"]
        return [
            f"Spin-orbit coupling is left out, as no fully relativistic {functional} file comes first for "
            f"{', '.join(lacking)}. For it, use --spin-orbit with {' or '.join(options)}."
        ]

    def _other_functionals(self, functional: str | None = None) -> Iterator[str]:
        """The options for which PseudoDojo has relativistic files of all elements, but this one and the user's."""
        for table in TABLES.values():
            is_other = table.functional != functional and table.family != self._wishes.functional
            elements = {file.element for file in dojo_files() if file.table == table}
            if table.has_spin_orbit and is_other and elements.issuperset(self._offers):
                yield f"--functional {table.family}"


def _functional_of(chosen: dict[str, _Offer]) -> str:
    return next(iter(chosen.values())).functional


def _existing(place: Path) -> Path:
    name = str(place)
    path = BUILTIN_FOLDER / name.removeprefix(BUILTIN_PREFIX) if name.startswith(BUILTIN_PREFIX) else place
    if not path.exists():
        raise InputError(f"{place}: No such file or folder.")
    return path


def _species(origin: Path | DojoFile) -> Species:
    if isinstance(origin, Path):
        return Species(origin, read_upf(origin))
    if local_copy(origin) is None:
        fetch(origin)
    return Species(origin, read_dojo_file(origin))


def _is_haunted(choice: Species) -> bool:
    """Whether this is a file of PseudoDojo with a ghost state. A user's own file is kept, and the run warns of it."""
    return isinstance(choice.origin, DojoFile) and PseudoAtom(choice.pseudo).ghost() is not None
