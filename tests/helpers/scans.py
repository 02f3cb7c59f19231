"""Scans in the process of the test."""

from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.runtime.stopping import StopRequest
from tests.helpers.decks import CHAIN, changed

SMALL = changed(CHAIN, {"source.fermi_energy": 0, "properties.ahc.mesh": [4, 1, 1]})


def scan(deck, folder, key, *values):
    from mlsmwf_hpc.runtime.world import World
    from mlsmwf_hpc.workflow.driver import Invocation
    from mlsmwf_hpc.workflow.scan import scan

    scan(Invocation(deck, (), folder, StopRequest()), key, values, World.alone(), Log(True, is_quiet=True))
