"""The chain's moments and its self-consistency."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.deck.sections import values_for
from mlsmwf_hpc.needs import Need
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.sources.shared.adapter import Adapter, BlochBasis
from mlsmwf_hpc.sources.shared.capabilities import ComputesMoments, SelfConsistent
from mlsmwf_hpc.sources.shared.header import Header, Trials
from mlsmwf_hpc.sources.shared.problem import Footprint, GroundState
from mlsmwf_hpc.sources.shared.reading import wannier_points
from mlsmwf_hpc.tightbinding.self_energy import SelfEnergy
from mlsmwf_hpc.units import EV

from .keys import SideLevelKeys

LATTICE = Lattice(np.diag([5.0, 20.0, 20.0]))


@dataclass(frozen=True)
class HartreeShift:
    """What the stage `scf` stores, in Ha."""

    shift: float


class ChainAdapter(Adapter):
    """The moments of one point-like orbital at the origin."""

    def __init__(self, hopping, self_energy):
        self._hopping, self._self_energy = hopping, self_energy

    def moments(self, k_point, channel):
        return self._self_energy.moments(np.array([[-2 * self._hopping * np.cos(2 * np.pi * k_point[0]) + 0j]]))

    def basis(self, k_point, channel):
        return BlochBasis(self.moments(k_point, channel), np.eye(1) + 0j, np.zeros((1, 1)), {}, {"k_point": k_point})

    def overlap(self, left, right, b, wrap):
        return np.eye(1) + 0j


class ChainProblem(ComputesMoments, SelfConsistent):
    """A chain whose bare band is filled up to zero."""

    @property
    def identity(self):
        return "chain", values_for(self.deck.settings.moments, "moments")

    def scf_stage(self):
        return Stage("scf", HartreeShift, ("chain", values_for(self.deck.settings.source, "scf")))

    def converge(self, runner, stage, report):
        keys = self.deck.settings.source

        def solve():
            edge = 2 * keys.hopping
            return HartreeShift(brentq(lambda shift: shift - keys.u * np.arccos(shift / edge) / np.pi, -edge, edge))

        output = runner.everywhere(stage, solve)
        report.add(hartree_shift_eV=output.shift / EV)
        return GroundState(0.0, output)

    def adapter(self, ground_state):
        side = self.deck.settings.group(SideLevelKeys)
        terms = [ground_state.state.shift, side.side_coupling**2, side.side_coupling**2 * side.side_level]
        return ChainAdapter(self.deck.settings.source.hopping, SelfEnergy(np.reshape(terms, (3, 1, 1)) + 0j))

    def describe(self, log):
        log.item("chain", self.deck.settings.source.name)

    def footprint(self):
        return Footprint()

    def scf_need(self, ranks):
        return Need("the Hartree shift")


def read_chain_problem(deck):
    """The problem of a chain's deck."""
    stencil, check_points = wannier_points(deck, LATTICE)
    header = Header(
        crystal=Crystal(LATTICE, (), np.zeros((0, 3)), np.zeros(0)),
        spin="spinless",
        axis=None,
        poles=2,
        operators=(),
        electrons=None,
        fermi_level=0.0,
        symmetry=Symmetry.identity(),
        basis_states=1,
        trials=Trials.without_symmetry(["s"], np.zeros((1, 3))),
        stencil=stencil,
        check_points=check_points,
    )
    return ChainProblem(deck, header, [])
