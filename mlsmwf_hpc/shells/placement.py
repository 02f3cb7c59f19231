"""Putting each shell on its sites, and on those that symmetry makes equivalent to them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlsmwf_hpc.arrays import dagger
from mlsmwf_hpc.crystal.orbitals import ChosenOrbitals, Orbitals
from mlsmwf_hpc.moments.pole_sum import PoleSum
from mlsmwf_hpc.shells.site import CorrelatedSite, hermitian_samples

# Two sets of orbitals that share less than this many are distinct.
NO_OVERLAP = 1e-3


@dataclass(frozen=True)
class NamedShell:
    """A shell as it is asked for: its orbitals on each site that is named, and one self-energy for all."""

    sites: list[ChosenOrbitals]
    label: str
    """What follows a site's label in its name, such as `d`."""
    self_energy: PoleSum

    def as_named(self, channels: int) -> list[CorrelatedSite]:
        """The shell on each named site, in that site's own axes and with the spins as they are given."""
        return [
            CorrelatedSite.of(f"{chosen.site} {self.label}".strip(), chosen, channels, self.self_energy)
            for chosen in self.sites
        ]


def shared_orbitals(one: CorrelatedSite, other: CorrelatedSite) -> float:
    """How many orbitals, with each spin counted, two sites have in common."""
    return float(np.sum(np.abs(dagger(one.columns) @ other.columns) ** 2))


def place_shells(
    shells: Sequence[NamedShell], channels: int, magnetic: Orbitals, collinear: Orbitals, spreads: bool
) -> list[CorrelatedSite]:
    """The sites of all shells. The first site of a shell passes its self-energy on to the equivalent ones.

    So that turns with the site's surroundings, and its spins change places where the moment is opposite. `magnetic`
    has the model's symmetry, and `collinear` that of the crystal without spin-orbit coupling. If the self-energy
    `spreads`, each equivalent site that the shell does not name gets it once, on orbitals that no shell names.
    """
    named = [shell.as_named(channels) for shell in shells]
    taken, placed = [site for sites in named for site in sites], []
    for shell, waiting in zip(shells, named, strict=True):
        reached = {_site_of(site, magnetic) for site in waiting}
        while waiting:
            first = waiting.pop(0)
            placed.append(first)
            # Only the second group is the same for every direction of the moment.
            for image in _images(first, [collinear] if first.turns_with_moment else [magnetic, collinear]):
                size = image.columns.shape[-1]
                if same := [n for n, site in enumerate(waiting) if shared_orbitals(image, site) > size - NO_OVERLAP]:
                    placed.append(replace(image, name=waiting.pop(same[0]).name))
                elif spreads and (label := _site_of(image, magnetic)) not in reached and _is_free(image, taken):
                    reached.add(label)
                    taken.append(replace(image, name=f"{label} {shell.label}".strip()))
                    placed.append(taken[-1])
    return placed


def _images(site: CorrelatedSite, groups: Sequence[Orbitals]) -> Iterator[CorrelatedSite]:
    """The images under all operations, first those that leave the spins and the orbitals' axes as they are."""
    samples = np.stack([hermitian_samples(site.self_energy.on(columns)) for columns in site.columns], axis=1)
    for group in groups:
        symmetry, tears = group.symmetry, group.tearing(samples)
        turns = np.abs(np.trace(symmetry.rotations, axis1=1, axis2=2)) != 3
        for place in np.lexsort((symmetry.reverses_time, turns, symmetry.swaps_spins)):
            if group.matrices[place].any() and not tears[place]:
                yield site.moved(group.matrices[place], symmetry.reverses_time[place], symmetry.swaps_spins[place])


def _is_free(image: CorrelatedSite, taken: Sequence[CorrelatedSite]) -> bool:
    return all(shared_orbitals(image, site) < NO_OVERLAP for site in taken)


def _site_of(site: CorrelatedSite, orbitals: Orbitals) -> str:
    weights = np.abs(np.einsum("ctm,tsn->cmsn", site.columns.conj(), orbitals.columns)) ** 2
    return orbitals.sites[int(weights.sum(axis=(0, 1, 2)).round(6).argmax())]
