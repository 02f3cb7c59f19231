"""Rules that tie keys of the deck to one another."""

from collections.abc import Iterator
from itertools import pairwise

from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.schema import ExponentFit
from mlsmwf_hpc.units import EV

MOST_ATOMS = 1000
MOST_DOS_BROADENINGS = 50_000
# About 11,600 K. A temperature typed without its unit is read as eV and lands far above this.
HOTTEST = 1 * EV


def check_rules(deck: Deck) -> None:
    for key, problem in (*_source_faults(deck), *_moment_faults(deck), *_wannier_faults(deck), *_property_faults(deck)):
        raise deck.error(key, problem)


def notices(deck: Deck) -> list[str]:
    """Keys that are valid, but do not do what the user may think."""
    settings = deck.settings
    spin, moments, ahc = settings.source.spin, settings.moments, settings.properties.ahc
    idle: dict[str, str] = {}
    if spin == "none":
        idle |= {
            f"structure.atoms[{i}].moment": "without spin" for i, a in enumerate(settings.structure.atoms) if a.moment
        }
        idle["moments.spin_exponent"] = "without spin"
    if spin != "spinor":
        idle |= dict.fromkeys(("source.magnetization_axis", "source.spin_orbit"), "without spinors")
    if moments.poles == 1:
        idle |= dict.fromkeys(("moments.potential", "moments.spin_exponent", "moments.energy_zero"), "with one pole")
    elif moments.energy_zero.reference == "absolute":
        idle["moments.energy_zero.radius"] = "with an absolute reference"
    for element in settings.source.pseudopotentials.keys() - {atom.element for atom in settings.structure.atoms}:
        idle[f"source.pseudopotentials.{element}"] = "as no atom is of this element"
    found = [f"{deck.where(key)} has no effect {reason}." for key, reason in idle.items() if key in deck.lines]

    if spin != "none" and not any(atom.moment for atom in settings.structure.atoms):
        found.append(f"{deck.where('source.spin')}: no atom has a starting moment, so the crystal stays non-magnetic.")
    if ahc and not (spin == "spinor" and settings.source.spin_orbit):
        found.append(f"{deck.where('properties.ahc')}: σ vanishes without spin-orbit coupling.")
    frozen = settings.wannier.frozen_window if settings.wannier else None
    if frozen and not frozen[0] < 0 <= frozen[1]:
        found.append(f"{deck.where('wannier.frozen_window')} is measured from the Fermi level, and does not hold it.")
    return found


Faults = Iterator[tuple[str, str]]


def _source_faults(deck: Deck) -> Faults:
    source = deck.settings.source
    if len(deck.settings.structure.atoms) > MOST_ATOMS:
        yield "structure.atoms", f"a cell can have {MOST_ATOMS} atoms at most."
    for atom in deck.settings.structure.atoms:
        if atom.element not in source.pseudopotentials:
            yield "source.pseudopotentials", f"there is no file for {atom.element}."
    if source.scf.smearing > HOTTEST:
        yield "source.scf.smearing", "this is above 1 eV. A bare number is in eV, so add the unit."


def _moment_faults(deck: Deck) -> Faults:
    settings = deck.settings
    moments = settings.moments
    fitted = isinstance(moments.spin_exponent, ExponentFit)
    if moments.poles > 1 and moments.potential is None:
        yield "moments.potential", "two poles need the moment potentials, such as {d2: 20}."
    if moments.potential and moments.potential.d2 == 0 and moments.potential.d3 != 0:
        yield "moments.potential.d3", "no spectrum has a third moment without a second. Set d2 above zero."
    if fitted and (moments.poles == 1 or not (moments.potential and moments.potential.d2)):
        yield "moments.spin_exponent", "fitting the moment needs two poles and d2 above zero."
    if fitted and (settings.source.spin == "none" or abs(sum(atom.moment for atom in settings.structure.atoms)) < 1e-8):
        yield (
            "moments.spin_exponent",
            "fitting the moment needs spin, and starting moments that do not add up to zero.",
        )


def _wannier_faults(deck: Deck) -> Faults:
    wannier = deck.settings.wannier
    if wannier is None:
        if any(vars(deck.settings.properties).values()):
            yield "properties", "properties are interpolated from Wannier functions. Add a 'wannier' section."
        return
    for element in wannier.projections.keys() - {atom.element for atom in deck.settings.structure.atoms}:
        yield f"wannier.projections.{element}", "the structure has no atom of this element."
    frozen, outer = wannier.frozen_window, wannier.outer_window
    if frozen and outer and (frozen[0] < outer[0] or frozen[1] > outer[1]):
        yield "wannier.frozen_window", "it must lie inside wannier.outer_window."
    ahc = deck.settings.properties.ahc
    if ahc and outer and not outer[0] < 0 <= outer[1]:
        yield "wannier.outer_window", "σ needs the Fermi level inside it. Windows are measured from that level."


def _property_faults(deck: Deck) -> Faults:
    properties = deck.settings.properties
    path = properties.bands.path if properties.bands else None
    if path and (len(path) < 2 or any(start.point == end.point for start, end in pairwise(path))):
        yield "properties.bands.path", "give at least two corners, each different from the one before."
    if (dos := properties.dos) and dos.window[1] - dos.window[0] > MOST_DOS_BROADENINGS * dos.broadening:
        yield "properties.dos.broadening", f"it must be at least 1/{MOST_DOS_BROADENINGS} of the window."
    if ahc := properties.ahc:
        if ahc.velocity == "berry" and deck.settings.moments.poles > 1:
            yield "properties.ahc.velocity", "'berry' holds for one pole only. Use first_moment or direct."
        if ahc.temperature > HOTTEST:
            yield ("properties.ahc.temperature", "this is above 1 eV. A bare number is in eV, so write '300 K'.")
