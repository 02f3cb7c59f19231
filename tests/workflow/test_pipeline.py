"""Running the stages many times with one runner, and collecting their results in memory."""

import numpy as np
from mpi4py import MPI

from mlsmwf_hpc.runtime.checkpoints import Checkpoints
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.runtime.pacer import Pacer
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.stopping import StopRequest
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.workflow.pipeline import run_stages
from mlsmwf_hpc.workflow.reading import read_problem
from mlsmwf_hpc.workflow.recorder import Recorder
from tests.helpers.decks import CHAIN, changed

DECK = changed(CHAIN, {"wannier": {"mesh": [4, 1, 1]}, "export.hoppings": True})


def test_changed_keys_run_only_the_stages_that_they_touch(tmp_path):
    world, log, folder = World(MPI.COMM_SELF), Log(speaks=False), tmp_path / "checkpoints"
    checkpoints = Checkpoints(folder, {}, log)
    checkpoints.prepare()
    runner = Runner(world, log, checkpoints, Pacer(world, checkpoints, StopRequest(), 600))
    cosines = np.cos(2 * np.pi * np.array(DECK["properties"]["points"])[:, :1])
    for overrides, hopping, computed in (
        ([], -1, "direct gauge model overlaps"),
        (["wannier.tolerance=1e-6"], -1, "gauge model"),
        (["wannier.replicas=true"], -1, "model"),
        (["wannier.mesh=[5, 1, 1]"], -1, "gauge model overlaps"),
        (["source.hoppings[0].value=-1.5"], -1.5, "direct gauge model overlaps"),
        (["wannier.symmetry=true"], -1, ""),
    ):
        before, recorder = set(folder.iterdir()), Recorder()
        run_stages(read_problem(DECK, overrides), runner, recorder)
        assert sorted(path.name.partition("-")[0] for path in set(folder.iterdir()) - before) == computed.split()
        np.testing.assert_allclose(recorder.reports["points"].results["energies_eV"], 2 * hopping * cosines, atol=1e-12)
        assert recorder.reports["wannier"].results["functions"] == 1
    assert list(tmp_path.iterdir()) == [folder]
