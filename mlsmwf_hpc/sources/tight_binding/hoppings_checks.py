"""Whether a file of hoppings fits its deck: the spin channel, the order of the spins, the cell and the positions."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Integer
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.requests import at_fermi_level
from mlsmwf_hpc.formats.wannier90.hoppings import HoppingFile
from mlsmwf_hpc.sources.shared.self_energy import given_self_energy
from mlsmwf_hpc.sources.tight_binding.keys import HubbardKeys, TightBindingKeys
from mlsmwf_hpc.tightbinding.geometry import far_bond, overshoots, shortening_moves
from mlsmwf_hpc.tightbinding.hoppings import Hoppings
from mlsmwf_hpc.tightbinding.spin_structure import SpinOrderNorms
from mlsmwf_hpc.units import ANGSTROM

# Of the supercell's mean length. A cell that is typed with three digits, or slightly strained, stays within it.
CELL_TOLERANCE = 0.02
CENTRE_TOLERANCE = 0.15 * ANGSTROM
# A deck may put hybrids on their atom.
ORBITAL_TOLERANCE = 1.5 * ANGSTROM
# Of the mean length of the cell.
LARGEST_WANDER = 0.2
SMALLEST_POSITION = 1e-3 * ANGSTROM
_CHANNEL = re.compile(r"(?<![a-z])(?:spin)?(?:(?P<up>up)|dn|dw|down)(?![a-z])|(?<=wannier90\.)(?:(?P<first>1)|2)_")


@dataclass
class Remarks:
    """The notices, warnings and corrections that are collected while a model is read."""

    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    corrections: list[str] = field(default_factory=list)
    """The ways in which the model differs from its files, for the fingerprints."""
    doubts_spin_order: bool = False
    """Whether the order of the spinors may be wrong, so that the direction of the moment cannot be judged."""


def check_channel_names(deck: Deck, source: TightBindingKeys, remarks: Remarks) -> None:
    """Remark on files whose names, such as up and dn or wannier90.1 and .2, do not fit the deck's spin."""
    matches = [_CHANNEL.search(Path(name).name.lower()) for name in source.file or ()]
    channels = [match and ("up" if match["up"] or match["first"] else "down") for match in matches]
    where, hubbard = deck.where("source.file"), deck.settings.group(HubbardKeys).hubbard
    if channels == ["down", "up"]:
        remarks.warnings.append(f"{where}: by their names the files are ↓, ↑. They are read as ↑, ↓.")
    if len(channels) != 1 or source.spin not in ("none", "collinear"):
        return
    text = f"{where}: this one file holds for both spins. Give those of a magnet as 'file: [UP, DOWN]'."
    if channels[0]:
        remarks.warnings.append(f"{text} By its name, it is one channel.")
    elif source.spin == "collinear" and not (given_self_energy(deck) or hubbard):
        remarks.notices.append(text)


def checked_spin_order(
    deck: Deck, source: TightBindingKeys, file: HoppingFile, lattice: Lattice, remarks: Remarks
) -> str:
    """The order of a file's spinors: the deck's, or else `pairs` unless the file is clearly in `blocks`."""
    order, size = source.spin_order or "pairs", file.matrices.shape[-1]
    if source.spin != "spinor" or size == 2:
        return order
    other = "blocks" if order == "pairs" else "pairs"
    position = file.matrices[~file.cells.any(axis=1), 1:].sum(axis=0)
    centres = position.diagonal(axis1=1, axis2=2).real.T if file.has_position else np.zeros((size, 3))
    given, rival = (
        SpinOrderNorms.of(name, lattice, file.cells, file.matrices[:, 0], centres) for name in (order, other)
    )
    if not rival.is_likelier_than(given, size):
        return order
    is_apart = rival.keeps_partners_closer_than(given)
    evidence = (
        f"the two spins of an orbital lie {given.partner_distance / ANGSTROM:.1f} Å apart"
        if is_apart
        else "H breaks time reversal far more"
    )
    finding = f"{deck.where('source.spin_order')}: {file.paths[0].name} seems to be in {other}. In {order}, {evidence}."
    # Hoppings that merely depend much on the spin prove nothing: those of an altermagnet do.
    if source.spin_order is None and (is_apart or (size > 4 and rival.restores_time_reversal_of(given))):
        remarks.warnings.append(f"{finding} It is read in {other}. Write 'spin_order: {other}' to confirm that.")
        return other
    remarks.doubts_spin_order = True
    remarks.warnings.append(f"{finding} It is read in {order}. If that is wrong, write 'spin_order: {other}'.")
    return order


def checked_positions(
    deck: Deck, source: TightBindingKeys, file: HoppingFile, hoppings: Hoppings, remarks: Remarks
) -> Hoppings:
    """The hoppings with centres that Wannier90 put a supercell away moved back. Other misfits get a warning."""
    if fault := _foreign_cell(deck, file, hoppings):
        remarks.warnings.append(fault)
        return hoppings
    if not file.has_position and source.orbitals is None:
        return hoppings
    moves = shortening_moves(hoppings.lattice, hoppings.cells, hoppings.hamiltonian, hoppings.centres)
    is_wannier90 = file.has_position and file.is_from_wannier90
    if moves.any() and is_wannier90 and file.mesh and not np.any(moves % file.mesh):
        hoppings = replace(hoppings, centres=hoppings.centres + moves @ hoppings.lattice.vectors)
        remarks.corrections.append("centres moved")
        remarks.warnings.append(
            f"{file.paths[0]}: Wannier90 wrote centres a whole supercell away from their hoppings, across the vacuum "
            f"or the mesh. They are moved back: {_moves_text(moves)}. The rest of its position matrix is unreliable "
            "that far from the origin, so for σ it is best to repeat the calculation with the atoms near 0."
        )
    elif moves.any():
        where = file.paths[0] if file.has_position else deck.where("source.orbitals")
        remarks.warnings.append(
            f"{where}: the positions do not fit the hoppings, which would be much shorter with the centres moved: "
            f"{_moves_text(moves)}. The bands do not depend on this, but σ does. A position must lie in the cell that "
            "the file's R vectors refer to." + f" Or {file.replica_path} is of another run." * bool(file.replica_path)
        )
        return hoppings
    if fault := _foreign_replicas(deck, file, hoppings):
        remarks.warnings.append(fault)
    if is_wannier90:
        _check_position_matrix(deck, file, hoppings, remarks)
    return hoppings


def _foreign_cell(deck: Deck, file: HoppingFile, hoppings: Hoppings) -> str | None:
    """From an orbital to its own images, Wannier90 keeps the shortest vectors. Which they are depends on the cell."""
    if file.mesh is None:
        return None
    supercell, levels = hoppings.lattice.supercell(file.mesh), hoppings.hamiltonian.diagonal(axis1=1, axis2=2)
    cells, hops = hoppings.cells @ hoppings.lattice.vectors, np.abs(levels).max(axis=1).reshape(-1, 1, 1)
    if overshoots(supercell, cells, hops, np.zeros((1, 3))).max() <= CELL_TOLERANCE * np.cbrt(supercell.volume):
        return None
    names = " and ".join(str(path) for path in (file.paths[0], file.replica_path) if path)
    if file.lattice_vectors is None:
        return (
            f"{deck.where('structure.cell')}: the R vectors of {names} were chosen for another cell. "
            "Give the three vectors of the .win file, in its order, and files of one run."
        )
    return f"The R vectors of {names} were chosen for another cell than the file's own. Write the files again."


def _foreign_replicas(deck: Deck, file: HoppingFile, hoppings: Hoppings) -> str | None:
    if file.mesh is None or file.replica_path is None:
        return None
    lattice = hoppings.lattice
    reach = overshoots(
        lattice.supercell(file.mesh), hoppings.cells @ lattice.vectors, hoppings.hamiltonian, hoppings.centres
    )
    if reach.max() <= (CENTRE_TOLERANCE if file.has_position else ORBITAL_TOLERANCE):
        return None
    m, n = np.unravel_index(reach.argmax(), reach.shape)
    cause = "" if file.has_position else f", or {deck.where('source.orbitals')} are not its centres"
    return (
        f"{file.replica_path} was made for other centres: the replicas between orbitals {m + 1} and {n + 1} miss the "
        f"nearest ones by {reach.max() / ANGSTROM:.1f} Å. It may be of another run{cause}. The bands off the mesh "
        "depend on it, so write it again together with the hoppings."
    )


def _check_position_matrix(deck: Deck, file: HoppingFile, hoppings: Hoppings, remarks: Remarks) -> None:
    """Wannier90 takes a logarithm for the diagonal, and a form that depends on the origin for the rest."""
    if not at_fermi_level(deck.settings.properties):
        return
    wander = np.linalg.norm(hoppings.position.diagonal(axis1=2, axis2=3), axis=(0, 1))
    remedy = "Repeat the calculation with the atoms near the origin, or read its seedname with 'position: invariant'."
    if wander.max() > LARGEST_WANDER * np.cbrt(hoppings.lattice.volume):
        remarks.warnings.append(
            f"{file.paths[0]}: the centre of orbital {wander.argmax() + 1} varies by {wander.max() / ANGSTROM:.1f} Å "
            "over the k-points. Wannier90's logarithm jumps like this half a supercell from the origin, and σ is "
            f"then wrong. {remedy}"
        )
    elif bond := far_bond(hoppings.cells @ hoppings.lattice.vectors, hoppings.hamiltonian, hoppings.centres):
        remarks.warnings.append(
            f"{file.paths[0]}: the strong hoppings between orbitals {bond[0] + 1} and {bond[1] + 1} span "
            f"{bond[2] / ANGSTROM:.1f} Å, past much nearer ones. Wannier90 puts centres on a wrong branch of its "
            f"logarithm half a supercell from the origin, and σ is then wrong. {remedy}"
        )
    elif np.abs(hoppings.position).max() > SMALLEST_POSITION:
        remarks.notices.append(
            f"The position matrix that goes with {file.paths[0].name} is Wannier90's, which depends on the origin, "
            "the more so the coarser the mesh. To be free of that, read the seedname with 'position: invariant'."
        )


def _moves_text(moves: Integer) -> str:
    moved = np.flatnonzero(moves.any(axis=1))
    shown = ", ".join(f"function {n + 1} by {moves[n].tolist()}" for n in moved[:4])
    return shown + f" and {len(moved) - 4} more" * (len(moved) > 4)
