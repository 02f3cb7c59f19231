"""From the deck to the tight-binding problem."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mlsmwf_hpc.arrays import unit_vector
from mlsmwf_hpc.crystal.spin import Spin, on_all_orbitals, spin_frame
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.requests import turning_moment
from mlsmwf_hpc.deck.rules import idle_notices, refuse
from mlsmwf_hpc.sources.shared.header import Header, Trials
from mlsmwf_hpc.sources.shared.reading import mesh_faults, wannier_points
from mlsmwf_hpc.sources.shared.self_energy import (
    given_self_energy,
    precision_notices,
    read_self_energy,
    self_energy_warnings,
)
from mlsmwf_hpc.sources.tight_binding.hoppings_checks import Remarks
from mlsmwf_hpc.sources.tight_binding.hoppings_input import GivenHoppings, read_hoppings
from mlsmwf_hpc.sources.tight_binding.keys import Hubbard, HubbardKeys, TightBindingKeys
from mlsmwf_hpc.sources.tight_binding.problem import TightBindingProblem
from mlsmwf_hpc.sources.tight_binding.self_consistency import scf_mesh
from mlsmwf_hpc.sources.tight_binding.spinor_checks import spinor_warnings
from mlsmwf_hpc.tightbinding.closure import HubbardInteraction
from mlsmwf_hpc.tightbinding.conjugation import with_conjugation
from mlsmwf_hpc.tightbinding.hoppings import Hoppings, has_spin_orbit
from mlsmwf_hpc.tightbinding.self_energy import SelfEnergy, with_static_part_moved
from mlsmwf_hpc.tightbinding.spin_structure import pairs_from


def read_tight_binding_problem(deck: Deck, source: TightBindingKeys) -> TightBindingProblem:
    """Check a tight-binding deck, and read its hoppings and its self-energy or interaction."""
    refuse(deck, (*mesh_faults(deck, source.scf.smearing), *source.filling_faults()))
    remarks = Remarks()
    return tight_binding_problem(deck, read_hoppings(deck, source, remarks), remarks)


def tight_binding_problem(deck: Deck, given: GivenHoppings, remarks: Remarks) -> TightBindingProblem:
    """The problem of hoppings that have been read, with the deck's self-energy or interaction."""
    crystal, hoppings, source = given.crystal, given.hoppings, given.source
    axis = unit_vector(source.magnetization_axis) if source.spin in ("collinear", "spinor") else None
    turn = np.eye(hoppings.size)
    if source.spin == "collinear":
        hoppings = replace(hoppings, pauli=Spin(2, axis).pauli_matrices())
    elif axis is not None:
        turn = turn[:, pairs_from(source.spin_order, hoppings.size)] @ on_all_orbitals(spin_frame(axis), hoppings.size)
        hoppings = hoppings.in_spin_basis(turn, Spin(2, axis).pauli_matrices())
    hubbard = deck.settings.group(HubbardKeys).hubbard
    correlation = (
        _interaction(deck, source, hubbard, hoppings)
        if hubbard
        else read_self_energy(deck, hoppings.size, axis is not None, remarks.notices, turn)
    )
    if isinstance(correlation, SelfEnergy):
        hoppings, correlation = with_static_part_moved(hoppings, correlation)
    if source.spin == "spinor" and (hoppings := with_conjugation(hoppings)).conjugation is not None:
        remarks.corrections.append("complex orbitals")
        remarks.notices.append("The orbitals are complex. The torque uses their time reversal as the hoppings fix it.")
    turning = turning_moment(deck.settings.properties) if axis is not None else []
    if turning and len(source.file or ()) == 2:
        raise deck.error(
            f"properties.{turning[0]}", "two collinear channels have no spin-orbit coupling, so it is zero."
        )
    if turning and isinstance(correlation, SelfEnergy) and has_spin_orbit(correlation.terms, hoppings.conjugation):
        raise deck.error(
            f"properties.{turning[0]}",
            "the self-energy has spin-orbit terms beyond Σ0, so it cannot be turned with the moment. "
            "Use properties.torque with a self-energy for each axis.",
        )

    arrows = [""] if axis is None else [" ↑", " ↓"]
    names = [f"orbital {n + 1}{arrow}" for n in range(hoppings.size // len(arrows)) for arrow in arrows]
    stencil, check_points = wannier_points(deck, crystal.lattice)
    header = Header(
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
        has_axis_spinors=axis is not None,
    )
    if source.electrons and source.electrons > header.capacity:
        raise deck.error("source.electrons", f"with 'spin: {source.spin}' the orbitals hold only {header.capacity}.")
    for name in ("frozen_window", "outer_window"):
        if getattr(deck.settings.wannier, name, None):
            raise deck.error(f"wannier.{name}", "a tight-binding source keeps all its states, so it has no windows.")
    notices, corrections = [*remarks.notices, *_idle_keys(deck, source)], tuple(remarks.corrections)
    problem = TightBindingProblem(deck, header, notices, source, hoppings, correlation, given.digests, corrections)
    warnings = (*remarks.warnings, *_warnings(problem, remarks.doubts_spin_order))
    return replace(problem, warnings=warnings, given_orbitals=turn if source.spin == "spinor" else None)


def _warnings(problem: TightBindingProblem, doubts_spin_order: bool) -> Iterator[str]:
    deck, hoppings, correlation = problem.deck, problem.hoppings, problem.correlation
    if isinstance(correlation, SelfEnergy):
        yield from self_energy_warnings(correlation)
    if hoppings.pauli is not None and not doubts_spin_order:
        yield from spinor_warnings(deck, hoppings, correlation.terms[1:] if isinstance(correlation, SelfEnergy) else ())
    mesh = scf_mesh(hoppings, problem.settings.scf)
    if problem.scf_stage() and np.any(hoppings.periodic_axes & (np.array(mesh.shape) == 1)):
        yield f"{deck.where('source.scf.mesh')} has a single point along a direction in which there are hoppings."


def _interaction(deck: Deck, source: TightBindingKeys, hubbard: Hubbard, hoppings: Hoppings) -> HubbardInteraction:
    moments, count = deck.settings.moments, hoppings.size // 2
    if given_self_energy(deck):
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
    return HubbardInteraction(
        np.broadcast_to(hubbard.u, count).copy(), moments.poles or 2, hubbard.intersite == "factorised"
    )


def _idle_keys(deck: Deck, source: TightBindingKeys) -> list[str]:
    idle = {"wannier.symmetry": "as a tight-binding source has no known symmetry"}
    if source.spin != "spinor":
        idle["source.spin_order"] = "without spinors"
    if source.spin in ("spinless", "none"):
        idle["source.magnetization_axis"] = "without spin"
    if deck.settings.group(HubbardKeys).hubbard is None:
        keys = (
            ["source.scf"]
            if source.electrons is None
            else ["source.scf.tolerance", "source.scf.mixing", "source.scf.max_steps"]
        )
        idle |= dict.fromkeys(keys, "without moments.hubbard" + " or source.electrons" * (source.electrons is None))
    atoms = (deck.settings.structure and deck.settings.structure.atoms) or ()
    idle |= {f"structure.atoms[{i}].moment": "with this source" for i, atom in enumerate(atoms) if atom.moment}
    return idle_notices(deck, idle) + precision_notices(deck)
