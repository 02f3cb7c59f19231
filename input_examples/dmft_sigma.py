"""Write a made-up self-energy in place of a DMFT run's: python dmft_sigma.py dmft_sigma.dat

Each spin has Σ(iω_n) = double counting + shift + Σ_j coupling_j² · [1/(iω_n − energy_j) + 1/energy_j], plus noise.
"""

import sys

import numpy as np

BETA = 40  # 1/eV
DOUBLE_COUNTING = 2.0  # eV, as are the following
SHIFTS = (-0.3, 0.3)
ENERGIES = np.array([-2.0, 3.0])
COUPLINGS = np.array([[0.8, 1.2], [0.6, 1.8]])  # (spin, pole)
NOISE = 2e-4

frequencies = (2 * np.arange(100) + 1) * np.pi / BETA
rng, columns = np.random.default_rng(0), [frequencies]
for shift, couplings in zip(SHIFTS, COUPLINGS, strict=True):
    sigma = DOUBLE_COUNTING + shift + (1 / (1j * frequencies[:, None] - ENERGIES) + 1 / ENERGIES) @ couplings**2
    errors = NOISE * (1 + frequencies)  # As in Monte Carlo, the noise grows with the frequency.
    columns += [rng.normal(sigma.real, errors), rng.normal(sigma.imag, errors), errors]
heading = "Written by dmft_sigma.py. All in eV.\nomega_n, and then Re, Im and their error for spin up and for spin down"
np.savetxt(sys.argv[1], np.transpose(columns), fmt="%10.6f", header=heading)
