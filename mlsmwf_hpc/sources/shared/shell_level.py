"""The chemical potential of a DMFT run, measured from the Fermi level that a deck fixes."""

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.units import EV, MEV

# How far the level without a self-energy lies from that of the DFT code, as meshes differ or it lies in a gap.
UNCORRELATED_REACH = 0.5 * EV
# How far a self-energy usually moves the level, once the double counting is subtracted.
CORRELATED_REACH = 2 * EV


def zero_of_run(chemical_potential: float, uncorrelated_level: float | None, fermi_energy: float) -> float:
    """Where the deck's Fermi energy lies on the scale of an archive's chemical potential. All are in Ha.

    A run either keeps the source's energies, or has subtracted the Fermi energy from them. Its level without a
    self-energy tells which, or else that with one. Raises InputError unless the answer is clear.
    """
    level = chemical_potential if uncorrelated_level is None else uncorrelated_level
    zero, other = sorted((0.0, fermi_energy), key=lambda candidate: abs(level - candidate))
    miss, reach = abs(level - zero), CORRELATED_REACH if uncorrelated_level is None else UNCORRELATED_REACH
    is_only = abs(fermi_energy) < MEV or abs(level - other) > (reach if uncorrelated_level is None else 3 * miss)
    if miss <= reach and is_only:
        return zero
    without = "" if uncorrelated_level is None else f", and {uncorrelated_level / EV:.4f} eV without the self-energy"
    raise InputError(
        f"its chemical potential is {chemical_potential / EV:.4f} eV{without}. That does not show on which scale it "
        f"is, as source.fermi_energy is {fermi_energy / EV:.4f} eV. Give 'chemical_potential' as measured from that, "
        "or give source.electrons in its place."
    )
