"""What is known of a source before anything is computed."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Mask, Real
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.wannier.symmetric import Representation


@dataclass(frozen=True)
class Trials:
    """The trial orbitals of one spin channel and one pole component."""

    names: list[str]
    centres: Real
    """(orbital, 3), Cartesian."""
    matrices: Complex
    """(operation, orbital, orbital), as in `Representation`, for all operations of the header.

    It is zero for one that does not map the orbitals on each other.
    """
    cells: Integer
    """(operation, orbital, 3)."""

    @classmethod
    def without_symmetry(cls, names: list[str], centres: Real) -> "Trials":
        return cls(names, centres, np.eye(len(names))[None], np.zeros((1, len(names), 3), dtype=int))


@dataclass(frozen=True)
class Header:
    crystal: Crystal
    """It may have no atoms."""
    spin: str
    """`spinless`, `none`, `collinear` for two channels, or `spinor`."""
    axis: Real | None
    """With spinors, the unit vector of the magnetic moment."""
    poles: int
    basis_states: int
    operators: tuple[str, ...]
    """Among `velocity` (∂M1/∂k), `pauli` (σ), `torque`, and `position` (what the overlaps leave out of r)."""
    electrons: float | None
    """In all pole states of a cell. If they are known, they set the Fermi level on each mesh."""
    fermi_level: float | None
    """If it is given, not computed."""
    symmetry: Symmetry
    trials: Trials
    stencil: Stencil | None
    """On the Wannier mesh, if functions are to be built."""
    check_points: Real
    """(k, 3), off that mesh, where the source can give moments."""

    @property
    def channels(self) -> int:
        return 2 if self.spin == "collinear" else 1

    @property
    def degeneracy(self) -> int:
        """Electrons in a full state of weight one."""
        return 2 if self.spin == "none" else 1

    @property
    def capacity(self) -> int:
        """The electrons that all states hold."""
        return self.degeneracy * self.channels * self.basis_states

    @property
    def states(self) -> int:
        return self.poles * self.basis_states

    @property
    def functions(self) -> int:
        return self.poles * len(self.trials.names)

    @property
    def function_names(self) -> list[str]:
        return [f"{name} {component}".strip() for component in ("", *self.auxiliaries) for name in self.trials.names]

    @property
    def auxiliaries(self) -> list[str]:
        """The names of the components after the physical one."""
        return ["auxiliary"] if self.poles == 2 else [f"auxiliary {n}" for n in range(1, self.poles)]

    @property
    def function_centres(self) -> Real:
        return np.tile(self.trials.centres, (self.poles, 1))

    @property
    def keeps_channel(self) -> Mask:
        """(operation,), whether it maps one spin channel on itself."""
        return ~self.symmetry.swaps_spins | (self.spin == "spinor")

    def representation(self, mesh: Mesh) -> Representation:
        """Of the operations that keep both the channel and the mesh, on the functions of all components."""
        kept = np.flatnonzero(self.keeps_channel & self.trials.matrices.any(axis=(1, 2)))
        kept = kept[Wedge(mesh, self.symmetry.select(kept)).kept]
        matrices = np.kron(np.eye(self.poles), self.trials.matrices[kept])
        return Representation(self.symmetry.select(kept), matrices, np.tile(self.trials.cells[kept], (self.poles, 1)))
