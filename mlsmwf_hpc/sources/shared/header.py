"""What is known of a source before anything is computed."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Mask, Real, Window
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.integration.crystal_model import Material
from mlsmwf_hpc.wannier.symmetric import Representation


@dataclass(frozen=True)
class Trials:
    """The trial orbitals of one spin channel and one pole component."""

    names: list[str]
    centres: Real
    """The Cartesian positions (orbital, 3), in bohr."""
    matrices: Complex
    """How each symmetry operation of the header mixes the orbitals, (operation, orbital, orbital).

    The matrix is zero for an operation that does not map the orbitals on each other.
    """
    cells: Integer
    """The lattice vector (operation, orbital, 3) of the cell to which an operation takes each orbital."""

    @classmethod
    def without_symmetry(cls, names: list[str], centres: Real) -> "Trials":
        """Trial orbitals at Cartesian centres (orbital, 3), for a header whose only operation is the identity."""
        return cls(names, centres, np.eye(len(names))[None], np.zeros((1, len(names), 3), dtype=int))


@dataclass(frozen=True)
class Header(Material):
    """The material as its source gives it, with the basis and the k-points on which the functions are built.

    `poles` counts those of the source's moments, before any `Problem.late_self_energy`. `operators` may also name
    `position`, which is what the overlaps leave out of r. `fermi_level` is None unless it is given.
    """

    basis_states: int
    """N, the size of the moment matrices of one spin channel."""
    trials: Trials
    stencil: Stencil | None
    """The Wannier mesh with its neighbour vectors, or None if no functions are built."""
    check_points: Real
    """The fractional points (k, 3) off the Wannier mesh at which the model is held against the source."""
    has_axis_spinors: bool = False
    """Whether the trial orbitals are spinors in pairs, ↑ and ↓ along `axis`."""
    has_states_above: bool = False
    """Whether the crystal is certain to have further states above the N of the basis."""
    exact_states: int | None = None
    """How many of the N states are bands, if the others only complete the trial orbitals."""
    left_out: Window | None = None
    """Where the crystal has states below those of the basis, in Ha from the Fermi level, if that is known."""

    @property
    def channels(self) -> int:
        """The number of spin channels that are treated apart: two if they are collinear."""
        return 2 if self.spin == "collinear" else 1

    @property
    def capacity(self) -> int:
        """The electrons per cell that all states together can hold."""
        return self.spin_factor * self.channels * self.basis_states

    @property
    def states(self) -> int:
        """The number of pole states at a k-point in one channel, P·N."""
        return self.poles * self.basis_states

    @property
    def functions(self) -> int:
        """The number of Wannier functions in one channel: one for each trial orbital and pole."""
        return self.poles * len(self.trials.names)

    @property
    def function_names(self) -> list[str]:
        """The name of each function of a channel: its trial orbital, and its component unless that is physical."""
        return [f"{name} {component}".strip() for component in ("", *self.auxiliaries) for name in self.trials.names]

    @property
    def auxiliaries(self) -> list[str]:
        """The names of the components after the physical one."""
        return ["auxiliary"] if self.poles == 2 else [f"auxiliary {n}" for n in range(1, self.poles)]

    @property
    def function_centres(self) -> Real:
        """The Cartesian position (function, 3) of the trial orbital of each function, in bohr."""
        return np.tile(self.trials.centres, (self.poles, 1))

    @property
    def keeps_channel(self) -> Mask:
        """Whether each symmetry operation maps a spin channel on itself, (operation,)."""
        return ~self.symmetry.swaps_spins | (self.spin == "spinor")

    def representation(self, mesh: Mesh) -> Representation:
        """How the operations that keep both the spin channel and the mesh act on the functions of all components."""
        kept = np.flatnonzero(self.keeps_channel & self.trials.matrices.any(axis=(1, 2)))
        kept = kept[Wedge(mesh, self.symmetry.select(kept)).kept]
        matrices = np.kron(np.eye(self.poles), self.trials.matrices[kept])
        return Representation(self.symmetry.select(kept), matrices, np.tile(self.trials.cells[kept], (self.poles, 1)))
