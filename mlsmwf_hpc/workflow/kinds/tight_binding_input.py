"""From the deck to the tight-binding problem."""

from dataclasses import replace

import numpy as np

from mlsmwf_hpc.arrays import Complex, hermitian_part, in_basis
from mlsmwf_hpc.crystal.spin import Spin, on_all_orbitals, spin_frame
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.moment_keys import MOST_POLES, Hubbard
from mlsmwf_hpc.deck.rules import idle_notices
from mlsmwf_hpc.deck.source_keys import TightBinding
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.moments.series import ROUNDING
from mlsmwf_hpc.sources.outline import Outline, Trials
from mlsmwf_hpc.tightbinding.closure import Interaction
from mlsmwf_hpc.tightbinding.correlated import SelfEnergy, with_static_part_moved
from mlsmwf_hpc.tightbinding.hoppings import Hoppings, has_spin_orbit
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.workflow.kinds.common import unit_vector, wannier_points
from mlsmwf_hpc.workflow.kinds.hoppings_input import read_hoppings, require_hermitian, sized
from mlsmwf_hpc.workflow.kinds.tight_binding import TightBindingProblem


def read_tight_binding_problem(deck: Deck, source: TightBinding) -> TightBindingProblem:
    notices: list[str] = []
    crystal, hoppings, digests = read_hoppings(deck, source, notices)
    axis = unit_vector(source.magnetization_axis) if source.spin in ("collinear", "spinor") else None
    turn = np.eye(hoppings.size)
    if source.spin == "collinear":
        hoppings = replace(hoppings.for_each_spin(), pauli=Spin(2, axis).pauli_matrices())
        turn = np.eye(hoppings.size)
    elif axis is not None:
        if source.spin_order == "blocks":
            turn = turn[:, np.arange(hoppings.size).reshape(2, -1).T.ravel()]
        turn = turn @ on_all_orbitals(spin_frame(axis), hoppings.size)
        hoppings = hoppings.in_spin_basis(turn, Spin(2, axis).pauli_matrices())
    hubbard = deck.settings.moments.hubbard
    correlation = (
        _interaction(deck, source, hubbard, hoppings) if hubbard else _self_energy(deck, hoppings, turn, notices)
    )
    if isinstance(correlation, SelfEnergy):
        hoppings, correlation = with_static_part_moved(hoppings, correlation)
        if deck.settings.properties.anisotropy and axis is not None and has_spin_orbit(correlation.terms):
            raise deck.error(
                "properties.anisotropy",
                "the self-energy has spin-orbit terms beyond Σ0, so it cannot be turned with the moment. "
                "Use properties.torque with a self-energy for each axis.",
            )

    arrows = [""] if axis is None else [" ↑", " ↓"]
    names = [f"orbital {n + 1}{arrow}" for n in range(hoppings.size // len(arrows)) for arrow in arrows]
    stencil, check_points = wannier_points(deck, crystal.lattice)
    outline = Outline(
        crystal=crystal,
        spin=source.spin if axis is None else "spinor",
        axis=axis,
        poles=correlation.poles,
        basis_states=hoppings.size,
        operators=("velocity", "position") + (() if axis is None else ("pauli", "torque")),
        electrons=source.electrons,
        fermi_level=source.fermi_energy,
        symmetry=Symmetry.identity(),
        trials=Trials.without_symmetry(names, hoppings.centres),
        stencil=stencil,
        check_points=check_points,
    )
    if source.electrons and source.electrons > outline.capacity:
        raise deck.error("source.electrons", f"with 'spin: {source.spin}' the orbitals hold only {outline.capacity}.")
    for name in ("frozen_window", "outer_window"):
        if getattr(deck.settings.wannier, name, None):
            raise deck.error(f"wannier.{name}", "a tight-binding source keeps all its states, so it has no windows.")
    return TightBindingProblem(
        deck, outline, [*notices, *_idle_keys(deck, source)], source, hoppings, correlation, digests
    )


def _self_energy(deck: Deck, hoppings: Hoppings, turn: Complex, notices: list[str]) -> SelfEnergy:
    """`turn` (N, N) takes the user's orbitals to those of the hoppings."""
    moments, size = deck.settings.moments, hoppings.size
    given = moments.self_energy or ()
    poles = moments.poles or min(len(given) // 2 + 1, MOST_POLES)
    if not given and poles == 1:
        return SelfEnergy(np.zeros((1, size, size), dtype=complex))
    if not given:
        raise deck.error("moments.poles", "more than one pole needs moments.self_energy or moments.hubbard.")
    if len(given) < 2 * poles - 1:
        raise deck.error(
            "moments.self_energy", f"{poles} poles need {2 * poles - 1} terms, and there are {len(given)}."
        )
    if len(given) > 2 * poles - 1:
        notices.append(
            f"{deck.where('moments.self_energy')}: with P = {poles}, terms beyond Σ{2 * poles - 2} have no effect."
        )
    terms = []
    for n, term in enumerate(given[: 2 * poles - 1]):
        key = f"moments.self_energy[{n}]"
        matrix = sized(deck, key, term, size, has_pairs=hoppings.pauli is not None)
        require_hermitian(deck, key, matrix)
        terms.append(hermitian_part(in_basis(matrix, turn) if term.size == size else matrix) * EV ** (n + 1))
    self_energy = SelfEnergy(np.array(terms), precision=max(moments.precision or 0, ROUNDING))
    try:
        solve_poles(self_energy.moments(np.zeros((size, size))), np.zeros(3))
    except InputError as error:
        raise deck.error(
            "moments.self_energy",
            f"{error} So it is at every k. The moment of order I holds the terms up to Σ(I − 1). "
            "If they are rounded, give their moments.precision.",
        ) from None
    return self_energy


def _interaction(deck: Deck, source: TightBinding, hubbard: Hubbard, hoppings: Hoppings) -> Interaction:
    moments, count = deck.settings.moments, hoppings.size // 2
    if moments.self_energy:
        raise deck.error("moments.hubbard", "give either this or moments.self_energy.")
    if hoppings.pauli is None:
        raise deck.error("moments.hubbard", "U acts between the two spins. Set source.spin to collinear or spinor.")
    if (moments.poles or 2) > 2:
        raise deck.error("moments.poles", "the Hubbard correlators give four moments, so two poles at most.")
    if source.electrons is None and source.fermi_energy is None:
        raise deck.error("moments.hubbard", "the correlators need source.electrons or source.fermi_energy.")
    for name, values in (("u", hubbard.u), ("moment", hubbard.moment)):
        if len(values) not in (1, count):
            raise deck.error(f"moments.hubbard.{name}", f"expected one value or {count}, found {len(values)}.")
    return Interaction(np.broadcast_to(hubbard.u, count).copy(), moments.poles or 2, hubbard.intersite == "factorised")


def _idle_keys(deck: Deck, source: TightBinding) -> list[str]:
    idle = {"wannier.symmetry": "as a tight-binding source has no known symmetry"}
    if source.spin != "spinor":
        idle["source.spin_order"] = "without spinors"
    if source.spin in ("spinless", "none"):
        idle["source.magnetization_axis"] = "without spin"
    if deck.settings.moments.hubbard is None:
        keys = (
            ["source.scf"]
            if source.electrons is None
            else ["source.scf.tolerance", "source.scf.mixing", "source.scf.max_steps"]
        )
        idle |= dict.fromkeys(keys, "without moments.hubbard" + " or source.electrons" * (source.electrons is None))
    atoms = (deck.settings.structure and deck.settings.structure.atoms) or ()
    idle |= {f"structure.atoms[{i}].moment": "with this source" for i, atom in enumerate(atoms) if atom.moment}
    return idle_notices(deck, idle)
