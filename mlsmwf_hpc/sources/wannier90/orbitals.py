"""The orbitals of a Wannier90 calculation: the sites, names and spins of its trial functions."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import EVERYTHING, Real, dagger, nearest_isometry, within
from mlsmwf_hpc.crystal.hybrids import MIXTURES
from mlsmwf_hpc.crystal.orbitals import NEAR_SITE, Orbitals, atom_labels
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.wannier90.projections import CODES, ListedTrial
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.sources.shared.spinor_pairs import Pairing
from mlsmwf_hpc.sources.wannier90.pairing import find_pairing, listed_pairs
from mlsmwf_hpc.sources.wannier90.seedname import Seed
from mlsmwf_hpc.units import ANGSTROM
from mlsmwf_hpc.wannier.states import MeshStates

# A hybrid lies up to half a bond from its atom.
FARTHEST_CENTRE = 1.5 * ANGSTROM


def read_pairing(seed: Seed, gauge_file: Path | None) -> Pairing:
    """How a seedname's spinors pair, from its .amn, or else the checkpoint of a given gauge, and its .spn or .eig."""
    functions = _listed_functions(seed, True)
    listed = listed_pairs(functions) if functions else None
    if seed.win.functions % 2 == 0 and (listed or not functions):
        # A faulty file is refused where the states are read, and the message can say more.
        with suppress(InputError):
            return find_pairing(seed, listed, gauge_file)
    return Pairing(None)


def seed_orbitals(seeds: list[Seed], header: Header, pairing: Pairing) -> Orbitals:
    """The orbitals of the seednames' projections. Without a .amn they are the finished functions, and only numbered."""
    seed, trials = seeds[0], _listed_functions(seeds[0], header.axis is not None)
    if any(_listed_functions(other, False) != trials for other in seeds[1:]):
        trials = None
    columns = np.eye(seed.win.functions)[:, None]
    if header.axis is not None:
        if pairing.pairs:
            columns = pairing.pairs.columns(header.axis)
        if trials and (listed := listed_pairs(trials)):
            trials = [trials[place] for place in listed.functions[:, 0]] if pairing.pairs else None
    orbitals = Orbitals.unnamed(columns)
    if trials and "amn" in seed.files:
        positions = np.array([trial.centre for trial in trials]) @ np.linalg.inv(header.crystal.lattice.vectors)
        sites = list(_site_labels(header.crystal, positions))
        names = _names(sites, trials) if all(each.win.names_trials for each in seeds) else orbitals.names
        orbitals = replace(orbitals, sites=sites, names=names, positions=positions)
    return orbitals.doubted([pairing.warning] if pairing.warning else [])


def site_warnings(seed: Seed, header: Header, states: MeshStates) -> list[str]:
    """A warning if the orbitals of the .amn do not lie on the sites that the projections name."""
    orbitals, stencil, window = header.orbitals, seed.stencil, seed.win.outer_window or EVERYTHING
    if orbitals is None or not orbitals.has_sites:
        return []
    functions = nearest_isometry(states.projections * within(states.energies, window)[..., None])
    functions = functions @ orbitals.columns[:, 0]
    overlaps = [
        np.einsum("knn->n", dagger(functions) @ states.overlaps[:, b] @ functions[ahead])
        for b, ahead in enumerate(stencil.neighbours().T)
    ]
    sites = orbitals.positions @ header.crystal.lattice.vectors
    phases = np.angle(overlaps * np.exp(1j * stencil.vectors @ sites.T))
    distances = np.linalg.norm(phases.T @ (stencil.weights[:, None] * stencil.vectors), axis=1)
    if distances.max() < FARTHEST_CENTRE:
        return []
    worst = int(distances.argmax())
    return [
        f"{seed.files['amn']} may be of other projections than {seed.win.path.name} lists: the orbital "
        f"{orbitals.sites[worst]} {orbitals.names[worst]} lies {distances[worst] / ANGSTROM:.1f} Å from its site. "
        "Then a 'site' chooses the wrong orbitals."
    ]


def _listed_functions(seed: Seed, has_spinors: bool) -> list[ListedTrial] | None:
    """The trial functions that the .win selects, each spinor by itself. None unless they are as many as it needs."""
    win, listed = seed.win, seed.win.trials or []
    if has_spinors:
        listed = [replace(trial, spins=(spin,)) for trial in listed for spin in trial.spins]
    if chosen := win.selected_projections:
        return [listed[place] for place in chosen] if max(chosen) < len(listed) else None
    return listed if len(listed) == win.functions else None


def _site_labels(crystal: Crystal, positions: Real) -> Iterator[str]:
    """For each fractional position (n, 3), the label of its atom, or else `site1`, `site2` and so on."""
    labels, places, numbers = atom_labels(crystal), list(crystal.positions), count(1)
    for position in positions:
        distances = crystal.lattice.periodic_distance(np.array([*places, position]) - position)
        if (nearest := int(np.argmax(distances < NEAR_SITE))) == len(places):
            places.append(position)
            labels.append(f"site{next(numbers)}")
        yield labels[nearest]


def _names(sites: list[str], trials: list[ListedTrial]) -> list[str]:
    names = np.empty(len(trials), dtype=object)
    for site in set(sites):
        places = np.flatnonzero(np.equal(sites, site))
        names[places] = _names_on_site([trials[place] for place in places])
    return names.tolist()


def _names_on_site(trials: list[ListedTrial]) -> list[str]:
    """A shell gets a prime if it repeats the angular functions of an earlier one with another radial function.

    All names are empty if they would mislead: where they repeat otherwise, or hybrids meet orbitals with other axes.
    """
    shells = [(trial.radial, CODES[trial.name][0]) for trial in trials]
    is_mixed = any(ell < 0 for _, ell in shells) and len({(trial.centre, trial.axes) for trial in trials}) > 1
    if is_mixed or not all(_are_independent([t for t in trials if t.radial == radial]) for radial, _ in shells):
        return [""] * len(trials)
    by_primes: list[list[ListedTrial]] = [[] for _ in trials]
    primes = {}
    for shell in dict.fromkeys(shells):
        members = [trial for trial, its in zip(trials, shells, strict=True) if its == shell]
        primes[shell] = next(n for n, earlier in enumerate(by_primes) if _are_independent(earlier + members))
        by_primes[primes[shell]] += members
    return [trial.name + "'" * primes[shell] for trial, shell in zip(trials, shells, strict=True)]


def _are_independent(trials: list[ListedTrial]) -> bool:
    return bool(np.linalg.matrix_rank([MIXTURES[trial.name] for trial in trials], 1e-6) == len(trials))
