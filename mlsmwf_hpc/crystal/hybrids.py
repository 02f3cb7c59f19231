"""The names of trial orbitals, as mixtures of the sixteen real harmonics s, p, d and f. The hybrids are Wannier90's."""

from itertools import chain

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.harmonics import ORBITAL_NAMES, SHELL_LETTERS, angular_momentum
from mlsmwf_hpc.crystal.spin import rotation_operator

MIXTURES: dict[str, Real] = dict(zip(chain(*ORBITAL_NAMES), np.eye(16), strict=True))
"""The coefficients (16,) of each single orbital, such as "dxy" or "sp3-1", on the real harmonics."""
_S, _X, _Y, _Z, _Z2, _X2 = (MIXTURES[name] for name in ("s", "px", "py", "pz", "dz2", "dx2-y2"))
_TRIGONAL = [_S / 3**0.5 - _X / 6**0.5 + sign * _Y / 2**0.5 for sign in (1, -1)] + [_S / 3**0.5 + 2 * _X / 6**0.5]
_HYBRIDS = {
    "sp": [(_S + sign * _X) / 2**0.5 for sign in (1, -1)],
    "sp2": _TRIGONAL,
    "sp3": [(_S + x * _X + y * _Y + x * y * _Z) / 2 for x in (1, -1) for y in (1, -1)],
    "sp3d": [*_TRIGONAL, *((sign * _Z + _Z2) / 2**0.5 for sign in (1, -1))],
    "sp3d2": [
        _S / 6**0.5 + sign * p / 2**0.5 + d
        for p, d in ((_X, _X2 / 2 - _Z2 / 12**0.5), (_Y, -_X2 / 2 - _Z2 / 12**0.5), (_Z, _Z2 / 3**0.5))
        for sign in (-1, 1)
    ],
}
MIXTURES |= {f"{name}-{n}": row for name, rows in _HYBRIDS.items() for n, row in enumerate(rows, start=1)}

# The single orbitals that each name stands for.
MEMBERS: dict[str, tuple[str, ...]] = {
    **dict(zip(SHELL_LETTERS, ORBITAL_NAMES, strict=True)),
    **{name: tuple(f"{name}-{n + 1}" for n in range(len(rows))) for name, rows in _HYBRIDS.items()},
    "eg": ("dz2", "dx2-y2"),
    "t2g": ("dxz", "dyz", "dxy"),
    **{name: (name,) for name in MIXTURES},
}


def harmonic_rotation(matrix: Real) -> Real:
    """The matrix (16, 16) that turns an orbital's coefficients on the real harmonics s, p, d and f.

    `matrix` (3, 3) is the Cartesian rotation, proper or not.
    """
    parity = round(np.linalg.det(matrix))
    angles = Rotation.from_matrix(parity * matrix).as_rotvec()
    return block_diag(*(parity**ell * rotation_operator(angles, angular_momentum(ell)).real for ell in range(4)))
