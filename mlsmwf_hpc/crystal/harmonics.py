"""Real spherical harmonics and angular momentum in their basis."""

from functools import cache

import numpy as np
from scipy.special import sph_harm_y_all

from mlsmwf_hpc.arrays import Complex, Real

SHELL_LETTERS = "spdf"
# In the order m = 0, +1, −1, +2, −2, …, where +m goes with cos(mφ) and −m with sin(mφ).
ORBITAL_NAMES = (
    ("s",),
    ("pz", "px", "py"),
    ("dz2", "dxz", "dyz", "dx2-y2", "dxy"),
    ("fz3", "fxz2", "fyz2", "fz(x2-y2)", "fxyz", "fx(x2-3y2)", "fy(3x2-y2)"),
)


def real_harmonics(highest: int, vectors: Real) -> list[Real]:
    """The real Y_lm (2l + 1, n) for each l up to `highest`, in the directions of Cartesian vectors (n, 3).

    m is in the order of `ORBITAL_NAMES`.
    """
    x, y, z = vectors.T
    table = sph_harm_y_all(highest, highest, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))
    return [(_real_from_complex(ell) @ table[ell, np.arange(-ell, ell + 1)]).real for ell in range(highest + 1)]


def angular_momentum(ell: int) -> Complex:
    """The Cartesian angular momentum ⟨Y_lm| L |Y_lm'⟩ (3, 2l + 1, 2l + 1) between real harmonics, in ħ."""
    m = np.arange(-ell, ell + 1)
    raising = np.diag(np.sqrt(ell * (ell + 1) - m[:-1] * (m[:-1] + 1)), k=-1)
    components = np.array([(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)])
    return _real_from_complex(ell).conj() @ components @ _real_from_complex(ell).T


@cache
def _real_from_complex(ell: int) -> Complex:
    """Rows that combine Y_l^m, m = −l … l with the Condon-Shortley phase, into the real harmonics."""
    rows = np.zeros((2 * ell + 1, 2 * ell + 1), dtype=complex)
    rows[0, ell] = 1
    for m in range(1, ell + 1):
        rows[2 * m - 1, [ell - m, ell + m]] = np.array([1, (-1) ** m]) / np.sqrt(2)
        rows[2 * m, [ell - m, ell + m]] = 1j * np.array([1, -((-1) ** m)]) / np.sqrt(2)
    return rows
