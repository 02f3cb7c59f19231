"""Rules that tie keys of the deck to one another, whatever the source."""

from collections.abc import Iterable, Mapping

from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.requests import Faults, at_fermi_level, inside
from mlsmwf_hpc.deck.source_keys import Imported, MomentFile, PlaneWaves, TightBinding, Wannier90
from mlsmwf_hpc.units import EV

MOST_ATOMS = 1000
# About 11,600 K. A temperature typed without its unit is read as eV and lands far above this.
HOTTEST = 1 * EV
# Ignoring one of these would drop physics that the user has asked for.
KEYS_OF_ONE_KIND: dict[tuple[tuple[type, ...], str], tuple[str, ...]] = {
    ((PlaneWaves,), "planewave"): (
        "moments.potential",
        "moments.basis_states",
        "moments.edge_width",
        "wannier.projections",
        "export.xsf",
    ),
    ((TightBinding,), "tight_binding"): ("moments.hubbard",),
    ((TightBinding, Wannier90), "wannier90 or tight_binding"): ("moments.self_energy",),
}


def refuse(deck: Deck, faults: Iterable[tuple[str, str]]) -> None:
    for key, problem in faults:
        raise deck.error(key, problem)


def idle_notices(deck: Deck, reasons: Mapping[str, str]) -> list[str]:
    """For those of the keys that the user wrote."""
    return [f"{deck.where(key)} has no effect {reason}." for key, reason in reasons.items() if key in deck.lines]


def common_faults(deck: Deck) -> Faults:
    settings = deck.settings
    source, wannier = settings.source, settings.wannier
    for (kind, name), keys in KEYS_OF_ONE_KIND.items():
        if not isinstance(source, kind):
            yield from ((key, f"this key is for a {name} source only.") for key in keys if key in deck.lines)
    if settings.moments.semicore_states and not isinstance(source, PlaneWaves):
        yield "moments.semicore_states", "this key is for a planewave source only."
    if settings.structure and len(settings.structure.atoms or ()) > MOST_ATOMS:
        yield "structure.atoms", f"a cell can have {MOST_ATOMS} atoms at most."
    if isinstance(source, PlaneWaves | TightBinding):
        if source.scf.smearing > HOTTEST:
            yield "source.scf.smearing", "this is above 1 eV. A bare number is in eV, so add the unit."
        if wannier and wannier.mesh is None:
            yield "wannier", "the key 'mesh' is missing. It is the k-point mesh of the functions, such as [8, 8, 8]."
        if not wannier and (settings.export.moment_file or settings.export.xsf or settings.export.wannier90):
            yield "export", "these files are made on the mesh of the Wannier functions. Add a 'wannier' section."
    if isinstance(source, Imported) and source.electrons and source.fermi_energy is not None:
        yield "source.fermi_energy", "give either this or source.electrons."
    yield from _window_faults(deck)
    for name, request in settings.properties.items():
        yield from inside(f"properties.{name}", request.faults())


def common_notices(deck: Deck) -> list[str]:
    """Keys that are valid, but do not do what the user may think."""
    settings = deck.settings
    found = []
    if not isinstance(settings.source, PlaneWaves):
        found += idle_notices(deck, dict.fromkeys(("moments.spin_exponent", "moments.energy_zero"), "with this source"))
    if not (settings.moments.self_energy or isinstance(settings.source, MomentFile)):
        found += idle_notices(deck, {"moments.precision": "without a self-energy or a moment file"})
    frozen = settings.wannier.given_frozen_window if settings.wannier else None
    if frozen and not frozen[0] < 0 <= frozen[1]:
        found.append(f"{deck.where('wannier.frozen_window')} is measured from the Fermi level, and does not hold it.")
    return found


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
