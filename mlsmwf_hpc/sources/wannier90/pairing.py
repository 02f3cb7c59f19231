"""The two spins of each orbital among a seedname's spinors: as its projections say, and as its matrices show."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import EVERYTHING, Complex, dagger, nearest_isometry, within
from mlsmwf_hpc.formats.wannier90 import matrices
from mlsmwf_hpc.formats.wannier90.checkpoint import read_checkpoint
from mlsmwf_hpc.formats.wannier90.projections import ListedTrial
from mlsmwf_hpc.sources.shared.spinor_pairs import LEAST_PURITY, Pairing, SpinorPairs, mean_spin, spinors_along
from mlsmwf_hpc.sources.wannier90.seedname import Seed
from mlsmwf_hpc.tightbinding.spin_structure import SpinOrderNorms

# Below this purity, ↑ and ↓ are labels rather than spins.
PURE_ENOUGH = 0.8


def listed_pairs(functions: list[ListedTrial]) -> SpinorPairs | None:
    """The pairs of trial functions with one spin each, in the order of the orbitals. None if one lacks its partner."""
    places: dict[ListedTrial, dict[int, list[int]]] = defaultdict(lambda: {1: [], -1: []})
    for place, function in enumerate(functions):
        places[replace(function, spins=())][1 if function.spins[0] > 0 else -1].append(place)
    if any(len(spins[1]) != len(spins[-1]) for spins in places.values()):
        return None
    pairs = sorted((pair for spins in places.values() for pair in zip(spins[1], spins[-1], strict=True)), key=min)
    spinors = [spinors_along(np.array(functions[first].spin_axis)) for first, _ in pairs]
    return SpinorPairs(np.array(pairs), np.array(spinors))


def find_pairing(seed: Seed, listed: SpinorPairs | None, gauge_file: Path | None) -> Pairing:
    """Hold the listed pairs, or else neighbours, against the .spn, or without one against the hoppings.

    The functions are the trial orbitals if the .amn is read, and else those of the gauge file.
    """
    win, files = seed.win, seed.files
    stated = listed or SpinorPairs.along_z("pairs", win.functions)
    # Some interfaces write all orbitals of one spin first, whatever the .nnkp asks for.
    blocks = replace(stated, functions=SpinorPairs.along_z("blocks", win.functions).functions)
    if np.array_equal(np.sort(stated.functions), blocks.functions):
        blocks = stated
    energies = matrices.read_energies(files["eig"], win) if "eig" in files else np.zeros((win.mesh.size, win.bands))
    if "amn" in files:
        is_inside = within(energies, win.outer_window or EVERYTHING)
        functions = nearest_isometry(matrices.read_projections(files["amn"], win) * is_inside[..., None])
    elif gauge_file:
        functions = read_checkpoint(gauge_file, win.crystal.lattice, seed.stencil, win.bands, win.functions).matrices
    else:
        return Pairing(None)
    if "spn" not in files:
        return _by_hoppings(seed, stated, blocks, dagger(functions) @ (energies[..., None] * functions), bool(listed))

    pauli = mean_spin(functions, matrices.read_spin(files["spn"], win))
    pairs = blocks if blocks.purity(pauli) > max(LEAST_PURITY, stated.purity(pauli)) else stated
    purity = pairs.purity(pauli)
    # A minimisation may turn the listed pairs into others that have no pure spin, such as those of j = 1/2.
    if purity < LEAST_PURITY and (listed is None or "amn" in files):
        return Pairing(None, f"{files['spn']} shows that the functions are no pairs of two spins.")
    warning = (
        f"{files['spn']} shows that only {purity:.0%} of the spin lies within the pairs of functions, so ↑ and ↓ are "
        "merely the mixtures in each pair that come closest to those spins."
    )
    return Pairing(pairs.fitted_to(pauli), warning * (purity < PURE_ENOUGH))


def _by_hoppings(
    seed: Seed, stated: SpinorPairs, blocks: SpinorPairs, hamiltonian: Complex, is_listed: bool
) -> Pairing:
    """From the Hamiltonian (k, W, W) between the functions. Hoppings hardly depend on the spin."""
    win, size = seed.win, seed.win.functions
    hoppings = np.fft.fftn(hamiltonian.reshape(*win.mesh.shape, size, size), axes=(0, 1, 2), norm="forward")
    cells, centres = win.mesh.addresses(), np.zeros((size, 3))
    # On a shifted mesh this makes them real again, up to a sign.
    phases = np.exp(-2j * np.pi * cells @ win.offset)[:, None, None]
    hoppings = hoppings.reshape(hamiltonian.shape) * phases
    given, rival = (
        SpinOrderNorms.of("pairs", win.crystal.lattice, cells, hoppings[:, rows][:, :, rows], centres)
        for rows in (stated.functions.ravel(), blocks.functions.ravel())
    )
    remedy = f"With a {seed.stem.name}.spn, the spins would be known."
    if rival.is_likelier_than(given, size):
        return Pairing(blocks, f"By their hoppings, the spinors are in two blocks, and σ = +1 is taken first. {remedy}")
    if not is_listed:
        return Pairing(stated, f"The spinors are taken as pairs with σ_z = +1, −1, which no file says. {remedy}")
    if blocks is stated or given.is_likelier_than(rival, size):
        return Pairing(stated)
    return Pairing(stated, f"The hoppings do not confirm that the spinors are in the projections' order. {remedy}")
