"""Writing a scalar field around a crystal in XCrySDen's format, which VESTA reads too."""

from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.units import ANGSTROM


def write_xsf(path: Path, title: str, crystal: Crystal, origin: Real, steps: Real, values: Real) -> None:
    """Write a crystal and a field (n1, n2, n3), whose value [i, j, k] lies at origin + (i, j, k) · steps.

    `origin` (3,) and the rows of `steps` (3, 3) are Cartesian, in bohr. Lengths are written in Å, and the values as
    they are given.
    """

    def lengths(vector: Real) -> str:
        return "".join(f"{x / ANGSTROM:16.9f}" for x in vector)

    positions = crystal.positions @ crystal.lattice.vectors
    # The spanning vectors reach from the first point to the last, and the first index runs fastest.
    spans = (np.array(values.shape) - 1)[:, None] * steps
    head = [
        *(f"# {title}", "CRYSTAL", "PRIMVEC", *map(lengths, crystal.lattice.vectors)),
        *("PRIMCOORD", f"{len(positions)} 1"),
        *(f"{element:<3}{lengths(at)}" for element, at in zip(crystal.elements, positions, strict=True)),
        *("BEGIN_BLOCK_DATAGRID_3D", "wannier_function", "BEGIN_DATAGRID_3D_amplitude"),
        *(" ".join(map(str, values.shape)), lengths(origin), *map(lengths, spans)),
    ]
    with path.open("w", encoding="utf-8") as file:
        print(*head, sep="\n", file=file)
        np.savetxt(file, values.T.reshape(-1, values.shape[0]), fmt="%.5e")
        print("END_DATAGRID_3D", "END_BLOCK_DATAGRID_3D", sep="\n", file=file)
