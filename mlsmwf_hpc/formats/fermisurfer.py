"""Writing the input file of FermiSurfer, a viewer of Fermi surfaces."""

from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Real

MESH_FROM_GAMMA = 1


def write_frmsf(path: Path, reciprocal: Real, energies: Real, colours: Real) -> None:
    """Write bands on a mesh that contains Γ.

    `reciprocal` (3, 3) has the reciprocal lattice vectors as rows, in 1/Å. `energies` (band, n1, n2, n3) are in eV from
    the Fermi level. `colours` has the same shape, and holds the quantity that is painted on the surface.
    """
    bands, n1, n2, n3 = energies.shape
    with path.open("w", encoding="ascii") as file:
        file.write(f"{n1} {n2} {n3}\n{MESH_FROM_GAMMA}\n{bands}\n")
        np.savetxt(file, reciprocal, fmt="%.10f")
        for band in (*energies, *colours):
            file.write("".join(map("{:.7f}\n".format, band.ravel().tolist())))
