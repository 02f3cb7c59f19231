"""The orbitals that a model's functions stem from, and choosing some of them by site, by name or by number."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Mask, Real, dagger, in_basis, nearest_isometry, point_text
from mlsmwf_hpc.crystal.hybrids import MEMBERS, MIXTURES
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.spin import on_all_orbitals, spin_frame
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.errors import InputError

# An orbital without a label belongs to an atom within this share of the atom's shortest bond.
ON_ATOM = 1 / 3
NEARBY = 12  # atoms
# A position that is typed with three decimals finds its site.
NEAR_SITE = 0.05  # bohr
# Symmetry operations mix the orbitals to about this precision, as cells have six digits.
SAME_OPERATOR = 1e-4
_LABELLED = re.compile(r"(?P<site>\S+\d) (?P<name>[^\s↑↓]+)( [↑↓])?")


@dataclass(frozen=True)
class ChosenOrbitals:
    """Some n orthonormal orbitals, as columns over the trial functions of one spin channel."""

    site: str
    """The label of their site. It is empty if they were chosen by number."""
    names: list[str]
    columns: Complex
    """(trial, spin, n). Spinors have the spins ↑ and ↓ of the magnetisation axis, and all others have one."""
    listed: Complex | None = None
    """If they were chosen by number, the source's own functions (trial, spin × n) in the order of that list."""


@dataclass(frozen=True)
class Orbitals:
    """The n spatial orbitals of which the trial functions of one spin channel are made.

    In a model, an orbital is its projection on the model's states, made orthonormal to all others as Löwdin does.
    """

    sites: list[str]
    """The label of each one's site, such as `Ni1`. It is empty where that is not known."""
    names: list[str]
    """Such as `dxy` or `sp3-1` in the site's own axes, with a prime for a second radial function. It may be empty."""
    positions: Real
    """The fractional positions (n, 3) of the sites. They are NaN if the source does not say them."""
    columns: Complex
    """(trial, spin, n), as in `ChosenOrbitals`."""
    numbered: Complex
    """The functions that the source calls 1, 2, … (trial, number, part). A number may stand for two spinors."""
    symmetry: Symmetry
    matrices: Complex
    """How each operation mixes the trial functions, (operation, trial, trial). It is zero if it leads out of them."""
    doubts: list[str] | None = None
    """Warnings for whoever chooses among them, where the source's files leave their sites or spins in doubt."""

    @classmethod
    def named(cls, crystal: Crystal, names: Sequence[str], centres: Real, axis: Real | None) -> "Orbitals":
        """The orbitals of trial functions with names such as `Ni1 dxy ↑` and Cartesian centres (trial, 3) in bohr.

        With an `axis`, the functions are pairs ↑, ↓ along it, and the numbers count pairs of σ_z = +1, −1. Functions
        with other names get the site of the nearest atom. The symmetry is the identity.
        """
        size, spins = len(names), 1 if axis is None else 2
        positions = centres[::spins] @ np.linalg.inv(crystal.lattice.vectors)
        matches = [_LABELLED.fullmatch(name) for name in names[::spins]]
        nearest = _nearest_atoms(crystal, positions) if not all(matches) else [""] * len(matches)
        numbered = np.eye(size) if axis is None else on_all_orbitals(dagger(spin_frame(axis)), size)
        return cls(
            sites=[match["site"] if match else atom for match, atom in zip(matches, nearest, strict=True)],
            names=[match["name"] if match else "" for match in matches],
            positions=positions,
            columns=np.eye(size).reshape(size, size // spins, spins).swapaxes(1, 2),
            numbered=numbered[..., None],
            symmetry=Symmetry.identity(),
            matrices=np.eye(size)[None],
        )

    @classmethod
    def unnamed(cls, columns: Complex) -> "Orbitals":
        """Orbitals (trial, spin, n) of which nothing else is known. Each trial function has its own number."""
        identity, blank = np.eye(len(columns)), [""] * columns.shape[2]
        positions = np.full((len(blank), 3), np.nan)
        return cls(blank, blank, positions, columns, identity[..., None], Symmetry.identity(), identity[None])

    @property
    def has_sites(self) -> bool:
        """Whether it is known where the orbitals lie."""
        return bool(np.isfinite(self.positions).all())

    def by_number(self, numbers: Sequence[int]) -> ChosenOrbitals:
        """The orbitals of the functions with these numbers, which count from 1. Spinors must come with both spins."""
        size, count, _ = self.numbered.shape
        if max(numbers) > count:
            raise InputError(f"the model has only {count}.")
        if len(set(numbers)) < len(numbers):
            raise InputError("name each function once.")
        owners = np.abs(np.einsum("tfp,tsn->fpsn", self.numbered.conj(), self.columns)).sum(axis=(1, 2)).argmax(axis=1)
        chosen = list(dict.fromkeys(owners[np.array(numbers) - 1].tolist()))
        if missing := sorted(set((np.flatnonzero(np.isin(owners, chosen)) + 1).tolist()) - set(numbers)):
            raise InputError(f"the numbers count spinors, and an orbital needs both its spins. Add {missing}.")
        labels = [f"function {'+'.join(map(str, np.flatnonzero(owners == n) + 1))}" for n in chosen]
        listed = self.numbered[:, np.array(numbers) - 1].reshape(size, -1)
        return ChosenOrbitals("", labels, self.columns[..., chosen], listed)

    def by_site(
        self, lattice: Lattice, site: str | Sequence[float], names: Sequence[str] | None
    ) -> list[ChosenOrbitals]:
        """The orbitals with these names, or else all, on each site of an element, or with a label or position."""
        if not self.has_sites:
            raise InputError(
                "the source does not say where its functions lie. That needs a .amn, and a block of projections that "
                "describes it. Give their numbers as 'functions'."
            )
        if isinstance(site, str):
            labels = [label for label in dict.fromkeys(self.sites) if label and _is_called(label, site)]
            members = {label: np.equal(self.sites, label) for label in labels}
        else:
            is_near = lattice.periodic_distance(self.positions - np.array(site)) < NEAR_SITE
            members = {self.sites[is_near.argmax()] or point_text(np.array(site)): is_near} if is_near.any() else {}
        if not members:
            known = ", ".join(label for label in dict.fromkeys(self.sites) if label)
            remedy = f"It has some on {known}." if known else "Give the structure's atoms, or use 'functions'."
            raise InputError(f"the model has no orbitals on this site. {remedy}")
        return [self._on_site(label, is_here, names) for label, is_here in members.items()]

    def keeping(self, operators: Complex) -> Mask:
        """Which operations (operation,) leave Hermitian matrices (matrix, channel, trial, trial) as they are.

        With one channel, the matrices hold for both spins.
        """
        limit = SAME_OPERATOR * np.abs(operators).max(axis=(1, 2, 3), keepdims=True)
        is_kept = []
        for matrix, reverses, swaps in zip(
            self.matrices, self.symmetry.reverses_time, self.symmetry.swaps_spins, strict=True
        ):
            moved = in_basis(operators.conj() if reverses else operators, dagger(matrix))
            is_kept.append(np.all(np.abs((moved[:, ::-1] if swaps else moved) - operators) <= limit))
        return np.array(is_kept) & ~self.tearing(operators)

    def tearing(self, operators: Complex) -> Mask:
        """Which operations (operation,) part two orbitals that matrices join, by taking them to different cells.

        The matrices (matrix, channel, trial, trial) act within one cell, so such an operation cannot keep them.
        """
        sizes = np.abs(operators)
        first, second = np.nonzero((sizes > SAME_OPERATOR * sizes.max(axis=(1, 2, 3), keepdims=True)).any(axis=(0, 1)))
        positions = np.sum(np.abs(self.columns) ** 2, axis=1) @ np.nan_to_num(self.positions)
        images, shares = positions @ self.symmetry.rotations.swapaxes(1, 2), np.abs(self.matrices.swapaxes(1, 2)) ** 2
        cells = images - shares @ positions  # Up to a translation that all have in common.
        return np.abs(cells[:, first] - cells[:, second]).max(axis=(1, 2), initial=0) > 0.5

    def with_operations(self, which: Mask) -> "Orbitals":
        """The same orbitals, with only those symmetry operations that a mask (operation,) picks."""
        return replace(self, symmetry=self.symmetry.select(which), matrices=self.matrices[which])

    def doubted(self, warnings: Sequence[str]) -> "Orbitals":
        """The same orbitals, with further `doubts`."""
        return replace(self, doubts=[*(self.doubts or ()), *warnings] or None)

    def _on_site(self, label: str, is_here: Mask, names: Sequence[str] | None) -> ChosenOrbitals:
        places = np.flatnonzero(is_here)
        present = [self.names[place] or f"orbital {place + 1}" for place in places]
        if names is None:
            return ChosenOrbitals(label, present, self.columns[..., places])
        wanted = [member for name in names for member in MEMBERS[name]]
        if len(set(wanted)) < len(wanted):
            raise InputError("name each orbital once.")
        if not any(self.names[place] for place in places):
            if len(wanted) != len(places):
                raise InputError(
                    f"the source does not say which of the {len(places)} orbitals on {label} these are. "
                    "Give their numbers as 'functions'."
                )
            return ChosenOrbitals(label, present, self.columns[..., places])
        # A second radial function has a prime in its name, and so is no part of what is asked for.
        own = np.array([MIXTURES.get(name, np.zeros(16)) for name in present])
        if np.linalg.matrix_rank(own, 1e-3) < own.any(axis=1).sum():
            raise InputError(f"the names of the orbitals on {label} repeat. Give their numbers as 'functions'.")
        targets = np.array([MIXTURES[name] for name in wanted])
        mixtures = np.linalg.lstsq(own.T, targets.T)[0]
        if lacking := [
            name for name, miss in zip(wanted, mixtures.T @ own - targets, strict=True) if miss @ miss > 1e-6
        ]:
            raise InputError(f"{label} has no {', '.join(lacking)} among its trial orbitals: {', '.join(present)}.")
        if np.linalg.matrix_rank(mixtures, 1e-3) < len(wanted):
            raise InputError("these orbitals are not independent. Name each once.")
        return ChosenOrbitals(label, wanted, self.columns[..., places] @ nearest_isometry(mixtures))


def atom_labels(crystal: Crystal) -> list[str]:
    """The label of each atom, such as `Fe2` for the second of all. Where species are numbered, it is `Fe1-2`."""
    joint = "-" * any(element[-1].isdigit() for element in crystal.elements)
    return [f"{element}{joint}{atom + 1}" for atom, element in enumerate(crystal.elements)]


def _is_called(label: str, site: str) -> bool:
    """Whether a name is the label itself, its species, or its element."""
    label = label.lower()
    return site.lower() in (label, re.sub(r"-?\d+$", "", label), re.split("[^a-z]", label)[0])


def _nearest_atoms(crystal: Crystal, positions: Real) -> list[str]:
    """The label of the atom at each fractional position (n, 3), or nothing between the atoms."""
    if not crystal.elements:
        return [""] * len(positions)
    atoms, labels = atom_labels(crystal), []
    distinct, places = np.unique(positions, axis=0, return_inverse=True)
    for position in distinct:
        nearby, numbers = _surroundings(crystal, position)
        distances = crystal.lattice.periodic_distance(nearby.positions - position)
        is_on_atom = distances.min() < ON_ATOM * nearby.separations()[distances.argmin()].min()
        labels.append(atoms[numbers[distances.argmin()]] if is_on_atom else "")
    return [labels[place] for place in places.ravel()]


def _surroundings(crystal: Crystal, position: Real) -> tuple[Crystal, Integer]:
    """The crystal of the few atoms around a fractional position (3,), and their indices. All pairs would take long."""
    offsets = crystal.positions - position
    near = np.sort(np.argsort(np.linalg.norm((offsets - np.rint(offsets)) @ crystal.lattice.vectors, axis=1))[:NEARBY])
    elements = tuple(crystal.elements[atom] for atom in near)
    return Crystal(crystal.lattice, elements, crystal.positions[near], crystal.moments[near]), near
