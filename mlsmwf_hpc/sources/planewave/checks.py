"""Rules that tie the keys of a plane-wave deck to one another."""

from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.rules import idle_notices
from mlsmwf_hpc.deck.schema import Atom
from mlsmwf_hpc.deck.values import AUTO
from mlsmwf_hpc.sources.planewave.keys import PlaneWaveKeys, ProjectionKeys
from mlsmwf_hpc.sources.planewave.moment_keys import ExponentFit, PlaneWaveMoments, Potential

LETTERS = {"correlation": "d", "power": "c", "table": ""}


def planewave_faults(deck: Deck, source: PlaneWaveKeys, atoms: tuple[Atom, ...]) -> Faults:
    """What is wrong among the keys of a plane-wave deck, before any file is read."""
    settings = deck.settings
    moments, poles = settings.group(PlaneWaveMoments), settings.moments.poles or 1
    for atom in atoms:
        if atom.element not in source.pseudopotentials:
            yield "source.pseudopotentials", f"there is no file for {atom.element}."
    if moments.basis_states is None:
        yield (
            "moments",
            "the key 'basis_states' is missing. It is N_S, the number of eigenstates of M1 that are kept, or auto.",
        )
    has_poles = poles > 1
    if has_poles and moments.potential is None:
        yield (
            "moments.potential",
            (
                "two poles need the moment potentials, and so do more. Give {d2: NUMBER}, with a number fitted to the "
                "measured spectrum of this crystal: one from another material does not carry over."
            ),
        )
    if moments.potential:
        yield from _potential_faults(moments.potential, poles)
    if isinstance(moments.spin_exponent, ExponentFit):
        if not has_poles:
            yield "moments.spin_exponent", "fitting the moment needs two poles or more."
        if source.spin == "none" or abs(sum(atom.moment for atom in atoms)) < 1e-8:
            yield (
                "moments.spin_exponent",
                "fitting the moment needs spin, and starting moments that do not add up to zero.",
            )

    if settings.wannier and settings.group(ProjectionKeys).projections is None:
        yield (
            "wannier",
            "the key 'projections' is missing. It names the trial orbitals, such as {Ni: [s, p, d]}, or is auto.",
        )


def _potential_faults(potential: Potential, poles: int) -> Faults:
    prefix = LETTERS[potential.form]
    for form, letter in LETTERS.items():
        given = (
            [f"{letter}{order}" for order in getattr(potential, letter)] if letter else ["file"] * bool(potential.file)
        )
        if given and letter != prefix:
            yield (
                f"moments.potential.{given[0]}",
                f"this key belongs to 'form: {form}', and the form is {potential.form}.",
            )
    if not prefix:
        if potential.file is None:
            yield "moments.potential", "the key 'file' is missing. It names the table."
        return
    coefficients = getattr(potential, prefix)
    for order in range(2, max(2 * poles - 1, 3), 2):
        if order not in coefficients:
            yield (
                "moments.potential",
                f"the key '{prefix}{order}' is missing. P poles need the even orders up to 2P − 2.",
            )
    if min(coefficients[2]) < 0:
        yield f"moments.potential.{prefix}2", "must not be negative."
    for order, pair in coefficients.items():
        if order < 2 * poles and any(value and not second for value, second in zip(pair, coefficients[2], strict=True)):
            yield (
                f"moments.potential.{prefix}{order}",
                f"no spectrum has this moment without a second. Set {prefix}2 above zero.",
            )


def planewave_notices(deck: Deck, source: PlaneWaveKeys, atoms: tuple[Atom, ...]) -> list[str]:
    """Remarks on the keys of a plane-wave deck that are valid, but do not do what the user may think."""
    moments, properties, spin = deck.settings.group(PlaneWaveMoments), deck.settings.properties, source.spin
    poles = deck.settings.moments.poles or 1
    idle: dict[str, str] = {}
    if spin == "none":
        idle |= {f"structure.atoms[{i}].moment": "without spin" for i, atom in enumerate(atoms) if atom.moment}
        idle["moments.spin_exponent"] = "without spin"
    if spin != "spinor":
        idle |= dict.fromkeys(("source.magnetization_axis", "source.spin_orbit"), "without spinors")
    if spin != "spinor" or not source.spin_orbit:
        idle["source.scf.spin_orbit"] = "without spin-orbit coupling"
    if poles == 1:
        names = ("potential", "spin_exponent", "energy_zero", "edge_width")
        idle |= {f"moments.{name}": "with one pole" for name in names}
    elif potential := moments.potential:
        beyond = [order for order in (*potential.d, *potential.c) if order >= 2 * poles]
        idle |= {f"moments.potential.{LETTERS[potential.form]}{order}": f"with {poles} poles" for order in beyond}
        if potential.form == "correlation":
            idle["moments.potential.unit"] = "as the d_I are pure numbers"
        if moments.energy_zero.reference == "absolute":
            idle["moments.energy_zero.radius"] = "with an absolute reference"
    for element in source.pseudopotentials.keys() - {atom.element for atom in atoms}:
        idle[f"source.pseudopotentials.{element}"] = "as no atom is of this element"
    found = idle_notices(deck, idle)

    # Spinors with moments that are written as zero are meant to be non-magnetic.
    is_meant = spin == "spinor" and source.spin_orbit and "structure.atoms[0].moment" in deck.lines
    if spin != "none" and not is_meant and not any(atom.moment for atom in atoms):
        found.append(f"{deck.where('source.spin')}: no atom has a starting moment, so the crystal stays non-magnetic.")
    for name, request in sorted(properties.items()):
        where = deck.where(f"properties.{name}")
        if request.needs_spin_orbit and not (spin == "spinor" and source.spin_orbit):
            found.append(f"{where}: this vanishes without spin-orbit coupling.")
        if request.sums_filled_states and moments.semicore_states not in (0, AUTO):
            found.append(f"{where} leaves out what the semicore states contribute.")
    return found
