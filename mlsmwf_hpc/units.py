"""The size of other units in Hartree atomic units (Ha, bohr, ħ = e = k_B = 1), which all internal quantities use.

Multiply to come in (`4 * EV`), divide to go out (`energy / EV`).
"""

from scipy import constants

EV: float = 1 / constants.value("Hartree energy in eV")
MEV = EV / 1000
RYDBERG = 0.5
KELVIN: float = constants.value("kelvin-hartree relationship")
"""k_B · 1 K in Ha. Temperatures are held as energies."""
ANGSTROM: float = constants.angstrom / constants.value("Bohr radius")
SIEMENS_PER_CM: float = 100 * constants.hbar * constants.value("Bohr radius") / constants.e**2
"""A conductivity of 1 S/cm in e²/(ħ · bohr)."""
AMPERE_PER_METRE_KELVIN: float = SIEMENS_PER_CM / 100 * constants.e / constants.k
"""A thermoelectric conductivity of 1 A/(m·K) in e · k_B/(ħ · bohr)."""

E2_PER_HBAR_ANGSTROM: float = 1 / (ANGSTROM * SIEMENS_PER_CM)
"""e²/ħ per Å in S/cm, for formulas that are written in eV and Å."""
