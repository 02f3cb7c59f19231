"""A tight-binding model of point-like orbitals as the files of a seedname."""

from dataclasses import replace

import numpy as np

from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.neighbour_shells import shell_stencil
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.formats.wannier90 import writing
from tests.helpers.models import states_on_mesh


def moved(model, fractional):
    """With all orbitals, or each of them, shifted."""
    return replace(model, centres=model.centres + np.array(fractional) @ model.lattice.vectors)


def write_seed(stem, model, mesh=(4, 4, 1), trials=None, sites=None, edit=None, **keywords):
    """`trials` (orbital, function) are the trial orbitals, and `edit` changes their projections (k, band, function)."""
    stem.parent.mkdir(exist_ok=True)
    size, stencil = len(model.centres), shell_stencil(model.lattice, Mesh(mesh))[0]
    states = states_on_mesh(model, stencil, size, np.random.default_rng(0))
    projections = states.projections if trials is None else states.projections @ trials
    functions = projections.shape[-1]
    empty = Crystal(model.lattice, (), np.zeros((0, 3)), np.zeros(0))
    lines = {"num_bands": size, "num_wann": functions} | keywords
    writing.write_win(stem, empty, stencil, list(lines.items()), model.centres[:functions] if sites is None else sites)
    writing.write_energies(stem, states.energies)
    writing.write_projections(stem, edit(projections) if edit else projections)
    writing.write_overlaps(stem, stencil, states.overlaps)


def seed_deck(seedname="m", properties=None, **source):
    return {"source": {"kind": "wannier90", "seedname": seedname, **source}, "properties": properties or {}}
