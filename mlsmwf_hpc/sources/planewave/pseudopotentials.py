"""The pseudopotentials that a deck names: reading them, and judging them at its cutoff."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import ceil
from pathlib import Path

from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.values import suggestion
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.upf import Pseudopotential, read_upf
from mlsmwf_hpc.planewave.pseudo_atom import ADVISED_ERROR, TOLERATED_ERROR, PseudoAtom
from mlsmwf_hpc.planewave.spin_average import without_spin_orbit
from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER, BUILTIN_PREFIX
from mlsmwf_hpc.pseudopotentials.cache import read_dojo_file
from mlsmwf_hpc.pseudopotentials.dojo import dojo_file, is_dojo_name
from mlsmwf_hpc.sources.planewave.keys import PlaneWaveKeys
from mlsmwf_hpc.sources.shared.reading import blaming, digest
from mlsmwf_hpc.units import EV, RYDBERG


@dataclass(frozen=True)
class DeckPseudopotentials:
    """The pseudopotentials of a deck by element, averaged over j unless the run has spin-orbit coupling."""

    pseudos: dict[str, Pseudopotential]
    digests: dict[str, str]
    are_relativistic: bool
    """Whether any of the files has spin-orbit coupling."""
    notices: list[str]


def read_pseudopotentials(deck: Deck, source: PlaneWaveKeys, elements: Sequence[str]) -> DeckPseudopotentials:
    """Read the deck's file for each element, and check that they suit the run and each other."""
    notices: list[str] = []
    pseudos, digests = {}, {}
    for element in elements:
        with blaming(deck, f"source.pseudopotentials.{element}"):
            pseudos[element], digests[element] = _read_named(deck, source.pseudopotentials[element])
            _require_suitable(pseudos[element], element, source)
        notices += _hint_notices(deck, source.pseudopotentials[element], source.cutoff)
    relativistic = [pseudo.name for pseudo in pseudos.values() if pseudo.has_spin_orbit]
    if not (source.spin == "spinor" and source.spin_orbit):
        notices += [f"{name} is averaged over j, as this run has no spin-orbit coupling." for name in relativistic]
        pseudos = {element: without_spin_orbit(pseudo) for element, pseudo in pseudos.items()}
    if len({pseudo.functional for pseudo in pseudos.values()}) > 1:
        found = ", ".join(f"{pseudo.name} has {pseudo.functional}" for pseudo in pseudos.values())
        raise deck.error("source.pseudopotentials", f"all files must have one functional, and {found}.")
    return DeckPseudopotentials(pseudos, digests, bool(relativistic), notices)


def pseudopotential_warnings(deck: Deck, pseudos: Iterable[Pseudopotential], cutoff: float) -> Iterator[str]:
    """A warning for each file that has a ghost state, or needs more than this cutoff in Ha."""
    for pseudo in pseudos:
        atom = PseudoAtom(pseudo)
        if ghost := atom.ghost():
            yield (
                f"{deck.where('source.pseudopotentials')}: the free atom of {pseudo.name} has a spurious "
                f"{'spdf'[ghost[0]]} level at {ghost[1] / EV:.1f} eV, below those of its valence electrons. "
                "Such a ghost state takes their place and spoils all results. Use another file."
            )
        elif reason := _why_cutoff_is_low(pseudo, atom, cutoff):
            given = f"{cutoff / RYDBERG:g} Ry"
            yield f"{deck.where('source.cutoff')}: {given} is too low for {pseudo.name}. {reason}"


def _why_cutoff_is_low(pseudo: Pseudopotential, atom: PseudoAtom, cutoff: float) -> str | None:
    """The reason and the remedy, or None if the cutoff, in Ha, is enough."""
    suggested = pseudo.suggested_cutoff or 0.0
    remedy = f"Use {ceil(max(atom.cutoff_for(ADVISED_ERROR), suggested) / RYDBERG)} Ry or more."
    if (error := atom.level_error(cutoff)) > TOLERATED_ERROR:
        return f"It raises a level of the free atom by {error / EV:.2f} eV, so the results are not converged. {remedy}"
    # People round the file's figure, also down.
    if cutoff < suggested - RYDBERG:
        return f"The file suggests a higher one. {remedy}"
    return None


def _hint_notices(deck: Deck, name: str, cutoff: float) -> Iterator[str]:
    """A remark if the cutoff, in Ha, is below all that PseudoDojo recommends for the file of this name."""
    if is_dojo_name(name) and cutoff < (hints := dojo_file(name).hints).low - RYDBERG:
        low, normal, high = (f"{hint / RYDBERG:g}" for hint in hints)
        yield f"{deck.where('source.cutoff')}: PseudoDojo recommends {low}, {normal} or {high} Ry for {name}."


def _read_named(deck: Deck, name: str) -> tuple[Pseudopotential, str]:
    """The pseudopotential that a deck names, and the digest of its file."""
    if is_dojo_name(name):
        file = dojo_file(name)
        return read_dojo_file(file), file.sha256
    path = _pseudopotential_path(deck, name)
    return read_upf(path), digest(path)


def _pseudopotential_path(deck: Deck, name: str) -> Path:
    if not name.startswith(BUILTIN_PREFIX):
        return deck.path.parent / name
    shipped = {BUILTIN_PREFIX + path.name: path for path in sorted(BUILTIN_FOLDER.glob("*.upf"))}
    if name not in shipped:
        raise InputError(f"'{name}' is not shipped. {suggestion(name, [*shipped])}")
    return shipped[name]


def _require_suitable(pseudo: Pseudopotential, element: str, source: PlaneWaveKeys) -> None:
    if pseudo.element != element:
        raise InputError(f"{pseudo.name} is for {pseudo.element}, not {element}.")
    if source.spin == "spinor" and source.spin_orbit and not pseudo.has_spin_orbit:
        raise InputError(
            f"{pseudo.name} is scalar-relativistic, and spin-orbit coupling needs a fully relativistic "
            "file. Use one, or set source.spin_orbit: false."
        )
