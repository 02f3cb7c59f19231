"""From the deck's projections to trial sites."""

import re
from collections.abc import Iterator

import numpy as np

from mlsmwf_hpc.arrays import Real, nearest_isometry, unit_vector
from mlsmwf_hpc.crystal.hybrids import MEMBERS, MIXTURES, harmonic_rotation
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.values import AUTO
from mlsmwf_hpc.sources.planewave.keys import Projection, ProjectionKeys
from mlsmwf_hpc.sources.planewave.trial_orbitals import SAME_SITE, TrialSite

INDEPENDENT = 0.05


def read_trial_sites(deck: Deck, crystal: Crystal) -> list[TrialSite]:
    """The sites of `wannier.projections`: the atoms in their order, then others. Entries for one site are joined."""
    positions, keys = list(crystal.positions), {}
    orbitals: dict[int, list[tuple[str, Real]]] = {}
    for key, entry in _entries(deck):
        turn = harmonic_rotation(_frame(deck, key, entry))
        for site in (
            _atoms(deck, key, crystal, entry.site)
            if isinstance(entry.site, str)
            else [_place(crystal, positions, entry)]
        ):
            orbitals.setdefault(site, []).extend(
                (member, turn @ MIXTURES[member]) for name in entry.orbitals for member in MEMBERS[name]
            )
            keys[site] = key
    sites = []
    for site in sorted(orbitals):
        is_atom, (names, rows) = site < len(crystal.elements), zip(*orbitals[site], strict=True)
        label = f"{crystal.elements[site]}{site + 1}" if is_atom else f"site{site + 1 - len(crystal.elements)}"
        if np.linalg.matrix_rank(rows, INDEPENDENT) < len(rows):
            raise deck.error(keys[site], f"the orbitals of {label} are not independent. Name each once.")
        mixtures = nearest_isometry(np.array(rows))
        sites.append(
            TrialSite(positions[site], site if is_atom else None, [f"{label} {name}" for name in names], mixtures)
        )
    return sites


def _entries(deck: Deck) -> Iterator[tuple[str, Projection]]:
    given = deck.settings.group(ProjectionKeys).projections or ()
    if given == AUTO:
        return
    if isinstance(given, dict):
        yield from (
            (f"wannier.projections.{site}", Projection(site, names, (0, 0, 1), None)) for site, names in given.items()
        )
    else:
        yield from ((f"wannier.projections[{index}]", entry) for index, entry in enumerate(given))


def _atoms(deck: Deck, key: str, crystal: Crystal, site: str) -> list[int]:
    atoms = [atom for atom, element in enumerate(crystal.elements) if site in (element, f"{element}{atom + 1}")]
    if not atoms:
        labels = ", ".join(f"{element}{atom + 1}" for atom, element in enumerate(crystal.elements[:20]))
        what = "with this label" if re.search(r"\d", site) else "of this element"
        raise deck.error(key, f"the structure has no atom {what}. Its atoms are {labels}.")
    return atoms


def _place(crystal: Crystal, positions: list[Real], entry: Projection) -> int:
    """The index of an entry's position among the known ones, to which it is appended if it is new."""
    distances = crystal.lattice.periodic_distance(np.array(positions) - np.array(entry.site))
    if distances.min() < SAME_SITE:
        return int(distances.argmin())
    positions.append(np.array(entry.site))
    return len(positions) - 1


def _frame(deck: Deck, key: str, entry: Projection) -> Real:
    """The local axes as columns."""
    z = unit_vector(entry.z_axis)
    x = unit_vector(entry.x_axis) if entry.x_axis else np.eye(3)[int(abs(z[0]) > 0.9)]
    if entry.x_axis and abs(x @ z) > 1e-3:
        raise deck.error(f"{key}.x_axis", "it must be perpendicular to z_axis.")
    y = np.cross(z, x) / np.linalg.norm(np.cross(z, x))
    return np.column_stack([np.cross(y, z), y, z])
