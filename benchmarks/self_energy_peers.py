"""The pole fit beside adapol and mini-pole, which must be installed for it, with kneed. All energies are in eV.

Neither chooses its poles by a tolerance on the result. So each is tried with more and more poles, and the first count
is taken that comes within the tolerance of the data without noise, and only that try is timed.
Both are told Σ(∞), which the package has to find.
"""

import contextlib
import importlib.util
import io
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from self_energy_baths import FREQUENCIES, TOLERANCE, fit_in_ev, random_bath, with_noise

from mlsmwf_hpc.arrays import dagger, hermitian_part
from mlsmwf_hpc.units import EV

MOST_POLES = {"with_adapol": 12, "with_mini_pole": 8}  # The second takes many seconds for each try.
Poles = tuple[np.ndarray, np.ndarray]
"""Positions (pole,) and residues (pole, n, n)."""


def with_adapol(frequencies: np.ndarray, values: np.ndarray, noise: float, count: int) -> Poles:
    from adapol import approx_freq_aaa

    both_sides = np.concatenate([dagger(values)[::-1], values])
    return approx_freq_aaa(both_sides, 1j * np.concatenate([-frequencies[::-1], frequencies]), max_n_poles=count)[:2]


def with_mini_pole(frequencies: np.ndarray, values: np.ndarray, noise: float, count: int) -> Poles:
    from mini_pole import MiniPole

    found = MiniPole(values, frequencies, err=max(3 * noise, 1e-8), M=count)
    return found.pole_location, found.pole_weight


def cases(data: Path) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray, float]]:
    """The frequencies, the data without Σ(∞), what the fit is held against, and the noise."""
    found = {}
    for name, orbitals, noise in ("bath", 1, 0.0), ("bath, 1 meV noise", 1, 1e-3), ("3 × 3 bath, 1 meV noise", 3, 1e-3):
        random = np.random.default_rng(0)
        bath = random_bath(random, orbitals)
        exact = bath(1j * FREQUENCIES) - bath.static
        found[f"{name}, {len(bath.energies)} poles"] = FREQUENCIES, with_noise(exact, noise, random), exact, noise
    values, beta, hartree = (np.load(data / "srvo3_matsubara" / f"{name}.npy") for name in ("siw", "beta", "hartree"))
    values = (values - hartree)[: len(FREQUENCIES), None, None]
    return found | {"SrVO3, Monte Carlo": (FREQUENCIES * 40 / beta, values, values, 4e-4)}


def describe(
    library: Callable[..., Poles], frequencies: np.ndarray, values: np.ndarray, exact: np.ndarray, noise: float
) -> str:
    tried = []
    for count in range(1, MOST_POLES[library.__name__] + 1):
        began = time.process_time()
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            try:
                positions, residues = library(frequencies, values, noise, count)
            except (ValueError, np.linalg.LinAlgError):  # Some counts cannot be had.
                continue
        fitted = np.tensordot(1 / (1j * frequencies[:, None] - positions), residues, 1)
        tried.append((np.abs(fitted - exact).max(), positions, residues, time.process_time() - began))
        if tried[-1][0] <= TOLERANCE:
            break
    if not tried:
        return "failed"
    error, positions, residues, seconds = min(tried, key=lambda result: result[0])
    weights = np.linalg.eigvalsh(hermitian_part(residues))
    return (
        f"{len(positions)} poles, error {1e3 * error:.2g} meV, {seconds:.2f} s, least weight {weights.min():.2g} eV², "
        f"Im ε from {np.imag(positions).min():.2g} to {np.imag(positions).max():.2g} eV"
    )


def compare_libraries(data: Path) -> None:
    libraries = {"adapol": with_adapol, "mini_pole": with_mini_pole}
    for name, (frequencies, values, exact, noise) in cases(data).items():
        began, fit = time.process_time(), fit_in_ev(frequencies, values)
        error, energies = np.abs(fit.fitted / EV - exact).max(), fit.poles.energies / EV
        print(f"  -- {name}")
        seconds = time.process_time() - began
        print(f"  {'this package':<14}{len(energies)} poles, error {1e3 * error:.2g} meV, {seconds:.2f} s")
        for module, library in libraries.items():
            is_there = importlib.util.find_spec(module)
            result = describe(library, frequencies, values, exact, noise) if is_there else "not installed"
            print(f"  {module:<14}{result}", flush=True)
