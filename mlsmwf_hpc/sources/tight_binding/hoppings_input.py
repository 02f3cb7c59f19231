"""The hoppings of a tight-binding deck, from its file or from its own list."""

from dataclasses import dataclass, field, replace

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, dagger
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.formats.wannier90.hoppings import HoppingFile, read_hopping_file
from mlsmwf_hpc.formats.wannier90.matrix_elements import MOST_ELEMENTS
from mlsmwf_hpc.sources.shared.deck_matrices import require_hermitian, sized
from mlsmwf_hpc.sources.shared.reading import SAME_CELL, blaming, crystal_of, digest, with_deck_atoms
from mlsmwf_hpc.sources.tight_binding.hoppings_checks import (
    Remarks,
    check_channel_names,
    checked_positions,
    checked_spin_order,
)
from mlsmwf_hpc.sources.tight_binding.keys import MOST_ORBITALS, Hopping, TightBindingKeys
from mlsmwf_hpc.tightbinding.hoppings import Hoppings


@dataclass(frozen=True)
class GivenHoppings:
    """Hoppings in the order and the spin basis that the user has. Collinear spins are side by side."""

    crystal: Crystal
    hoppings: Hoppings
    source: TightBindingKeys
    """The keys of the source, with `spin` and `spin_order` as they have been used."""
    digests: list[str] = field(default_factory=list)


def read_hoppings(deck: Deck, source: TightBindingKeys, remarks: Remarks) -> GivenHoppings:
    """The hoppings of the deck's file, of its two files or of its list. What there is to say goes into `remarks`."""
    if (source.file is None) == (source.hoppings is None):
        raise deck.error("source", "give either 'file' or 'hoppings'.")
    check_channel_names(deck, source, remarks)
    if source.file and len(source.file) == 2:
        return _two_channels(deck, source, remarks)
    if source.file:
        given = _from_file(deck, source, source.file[0], remarks)
    else:
        source, (cells, hamiltonian) = replace(source, spin_order=source.spin_order or "pairs"), _typed(deck, source)
        crystal = _deck_crystal(deck)
        given = GivenHoppings(
            crystal, placed_hoppings(deck, source, crystal.lattice, cells, hamiltonian, remarks), source
        )
    return replace(given, hoppings=given.hoppings.for_each_spin()) if source.spin == "collinear" else given


def _two_channels(deck: Deck, source: TightBindingKeys, remarks: Remarks) -> GivenHoppings:
    if source.spin not in ("spinless", "collinear"):
        raise deck.error("source.spin", "two files are the ↑ and ↓ of a collinear calculation. Write 'collinear'.")
    up, down = (_from_file(deck, replace(source, spin="collinear"), name, remarks) for name in source.file or ())
    if up.hoppings.size != down.hoppings.size:
        sizes = f"{up.hoppings.size} and {down.hoppings.size}"
        raise deck.error("source.file", f"the two channels must have equally many orbitals, and have {sizes}.")
    if np.abs(up.crystal.lattice.vectors - down.crystal.lattice.vectors).max() > SAME_CELL:
        raise deck.error("source.file", "the two files have different cells, so they are not of one calculation.")
    if up.digests == down.digests:
        remarks.warnings.append(f"{deck.where('source.file')}: the two files are alike, so they carry no moment.")
    return replace(up, hoppings=up.hoppings.with_other_spin(down.hoppings), digests=[*up.digests, *down.digests])


def _from_file(deck: Deck, source: TightBindingKeys, name: str, remarks: Remarks) -> GivenHoppings:
    with blaming(deck, "source.file"):
        file = read_hopping_file(deck.path.parent / name, wants_position=source.orbitals is None)
    remarks.notices.extend(file.notices)
    remarks.warnings.extend(file.warnings)
    if source.spin == "spinor" and file.matrices.shape[-1] % 2:
        raise deck.error("source.spin", f"spinors come in pairs, and the file has {file.matrices.shape[-1]} orbitals.")
    if file.lacks_replicas:
        remarks.notices.append(
            f"{file.paths[0]} has no _wsvec.dat beside it. If its writer used minimal-distance replicas, "
            "the bands off its mesh differ from the writer's."
        )
    crystal = _file_crystal(deck, source, file)
    source = replace(source, spin_order=checked_spin_order(deck, source, file, crystal.lattice, remarks))
    if not file.has_position:
        hoppings = placed_hoppings(deck, source, crystal.lattice, file.cells, file.matrices[:, 0], remarks)
    else:
        hoppings = Hoppings.assembled(crystal.lattice, file.cells, file.matrices[:, 0], file.matrices[:, 1:])
        if source.orbitals:
            remarks.notices.append(
                f"{deck.where('source.orbitals')} has no effect, as a _tb.dat has its own positions."
            )
    hoppings = checked_positions(deck, source, file, hoppings, remarks)
    return GivenHoppings(crystal, hoppings, source, [digest(path) for path in file.paths])


def _file_crystal(deck: Deck, source: TightBindingKeys, file: HoppingFile) -> Crystal:
    if file.lattice_vectors is None:
        return _deck_crystal(deck)
    if (lattice := Lattice(file.lattice_vectors)).is_flat:
        raise deck.error("source.file", f"{file.paths[0]}:2: the three lattice vectors lie in one plane.")
    if not file.has_position and source.orbitals is None:
        raise deck.error(
            "source.file",
            f"{file.paths[0]} ends before its position matrix. It may be cut short. If it never had one, "
            "give source.orbitals.",
        )
    return with_deck_atoms(deck, Crystal(lattice, (), np.zeros((0, 3)), np.zeros(0)))


def _deck_crystal(deck: Deck) -> Crystal:
    if deck.settings.structure is None:
        raise deck.error("structure", "these hoppings have no cell of their own. Add this section, with unit and cell.")
    return crystal_of(deck, deck.settings.structure)


def placed_hoppings(
    deck: Deck, source: TightBindingKeys, lattice: Lattice, cells: Integer, hamiltonian: Complex, remarks: Remarks
) -> Hoppings:
    """The hoppings (R, N, N) in Ha at the cells (R, 3), between point-like orbitals at the deck's positions."""
    size = hamiltonian.shape[-1]
    count = size // 2 if source.spin == "spinor" else size
    positions = np.array(source.orbitals or np.zeros((count, 3)))
    if len(positions) != count:
        raise deck.error("source.orbitals", f"expected {count} positions, found {len(positions)}.")
    if source.orbitals is None and count > 1:
        remarks.notices.append(
            f"{deck.where('source.orbitals')} is not given, so all lie at the origin. σ depends on that."
        )
    if source.spin == "spinor":
        positions = np.tile(positions, (2, 1)) if source.spin_order == "blocks" else positions.repeat(2, axis=0)
    position = np.zeros((len(cells) + 1, 3, size, size))
    position[-1] = (positions @ lattice.vectors).T[:, None] * np.eye(size)
    padded = np.concatenate([hamiltonian, np.zeros((1, size, size))])
    return Hoppings.assembled(lattice, np.concatenate([cells, [[0, 0, 0]]]), padded, position)


def _typed(deck: Deck, source: TightBindingKeys) -> tuple[Integer, Complex]:
    if source.orbitals is None or source.hoppings is None:
        raise deck.error("source.orbitals", "hoppings need this list of positions, such as [[0, 0, 0]].")
    if source.spin_order == "blocks":
        raise deck.error("source.spin_order", "hoppings in the deck have the two spins of an orbital side by side.")
    spins = 2 if source.spin == "spinor" else 1
    size = spins * len(source.orbitals)
    if size > MOST_ORBITALS or size**2 * len({hopping.cell for hopping in source.hoppings}) > MOST_ELEMENTS:
        raise deck.error(
            "source.orbitals", f"a model can have {MOST_ORBITALS} orbitals and {MOST_ELEMENTS:.0e} elements."
        )

    matrices: dict[tuple[int, ...], Complex] = {}
    givers: dict[tuple[int, ...], int] = {}
    for index, hopping in enumerate(source.hoppings):
        key, opposite = f"source.hoppings[{index}]", tuple(-x for x in hopping.cell)
        rows, columns, block = _block(deck, key, hopping, spins, size)
        elements = [(rows.start + m, columns.start + n) for m, n in np.argwhere(block).tolist()]
        for m, n in elements:
            if (earlier := givers.get((*hopping.cell, m, n))) is not None:
                raise deck.error(
                    key,
                    f"hoppings[{earlier}] has set one of these elements already. "
                    "Give each once: the conjugate, at the opposite cell, is implied.",
                )
        for m, n in elements:
            givers[*hopping.cell, m, n] = givers[*opposite, n, m] = index
        for cell in (hopping.cell, opposite):
            matrices.setdefault(cell, np.zeros((size, size), dtype=complex))
        matrices[hopping.cell][rows, columns] += block
        if any(hopping.cell) or rows != columns:
            matrices[opposite][columns, rows] += dagger(block)
        else:
            require_hermitian(deck, f"{key}.value", block)
    return np.array(list(matrices)), np.array(list(matrices.values()))


def _block(deck: Deck, key: str, hopping: Hopping, spins: int, size: int) -> tuple[slice, slice, Complex]:
    if hopping.between is None:
        return slice(0, size), slice(0, size), sized(deck, f"{key}.value", hopping.value, size, spins == 2)
    if spins * max(hopping.between) > size:
        raise deck.error(f"{key}.between", f"source.orbitals lists only {size // spins}.")
    rows, columns = (slice(spins * (place - 1), spins * place) for place in hopping.between)
    return rows, columns, sized(deck, f"{key}.value", hopping.value, spins)
