"""Rules that tie keys of the deck to one another, whatever the source."""

from collections.abc import Iterable, Mapping

from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.requests import Faults, at_fermi_level, inside
from mlsmwf_hpc.units import EV

MOST_ATOMS = 1000
# About 11,600 K. A temperature typed without its unit is read as eV and lands far above this.
HOTTEST = 1 * EV


def refuse(deck: Deck, faults: Iterable[tuple[str, str]]) -> None:
    """Raise the first of the faults, each a dotted key and what is wrong with it, if there is any."""
    for key, problem in faults:
        raise deck.error(key, problem)


def idle_notices(deck: Deck, reasons: Mapping[str, str]) -> list[str]:
    """The notices 'KEY has no effect REASON' for those keys that the user wrote. `reasons` are by dotted key."""
    return [f"{deck.where(key)} has no effect {reason}." for key, reason in reasons.items() if key in deck.lines]


def common_faults(deck: Deck) -> Faults:
    """What is wrong among the keys of a deck, whatever its source."""
    settings = deck.settings
    if settings.structure and len(settings.structure.atoms or ()) > MOST_ATOMS:
        yield "structure.atoms", f"a cell can have {MOST_ATOMS} atoms at most."
    yield from _window_faults(deck)
    for name, request in settings.properties.items():
        yield from inside(f"properties.{name}", request.faults())


def common_notices(deck: Deck) -> list[str]:
    """Remarks on keys that are valid with any source, but may not do what the user thinks."""
    frozen = deck.settings.wannier.given_frozen_window if deck.settings.wannier else None
    if frozen and not frozen[0] < 0 <= frozen[1]:
        return [f"{deck.where('wannier.frozen_window')} is measured from the Fermi level, and does not hold it."]
    return []


def _window_faults(deck: Deck) -> Faults:
    if (wannier := deck.settings.wannier) is None:
        return
    frozen, outer = wannier.given_frozen_window, wannier.outer_window
    if frozen and outer and (frozen[0] < outer[0] or frozen[1] > outer[1]):
        yield "wannier.frozen_window", "it must lie inside wannier.outer_window."
    for name in at_fermi_level(deck.settings.properties) if outer and not outer[0] < 0 <= outer[1] else ():
        yield (
            "wannier.outer_window",
            f"properties.{name} needs the Fermi level inside it. Windows are measured from that level.",
        )
