"""A model of each stage of ni_ahc.yaml on up to 10,000 ranks. It is not a measurement.

The work comes from a run on two ranks, and the sizes of the messages from the arrays. The network and the disk are
assumed. A collective costs log2(ranks) messages.
"""

import re
from math import ceil, log2
from pathlib import Path

from harness import Report
from speed_stages import timed_run

from mlsmwf_hpc.integration.electron_count import BINS
from mlsmwf_hpc.integration.mesh_blocks import BLOCK_POINTS

RANKS = (2, 16, 128, 1000, 10_000)
LATENCY, NETWORK, DISK = 2e-6, 10e9, 1e9  # s, bytes/s, bytes/s
# A rank that waits polls this often, and the ranks meet so many times in a step or a stage.
POLL, MEETINGS = 2e-3, 10
# Allreduces of the table of poles in an SCF step, as t is fitted.
FILLINGS = 10
PAPERS_MESH = 800


def predict(output: Path, report: Report) -> None:
    results, folder = timed_run(output, "ni_ahc", 2), output / "ni_ahc_2"
    seconds, log = results["timings_s"], (folder / "run.log").read_text()
    scf_points, parents, check_points, grid = (
        int(re.findall(pattern, log)[0])
        for pattern in (r"(\d+) irreducible", r"k-points from (\d+)", r"(\d+) k-points off", r"FFT grid +(\d+)")
    )
    step_bytes = 8 * (2 * grid**3 + FILLINGS * 3 * scf_points * results["wannier"]["bands"])
    state_bytes = min(path.stat().st_size for path in folder.glob("checkpoints/overlaps-*.h5"))
    model_bytes = min(path.stat().st_size for path in folder.glob("checkpoints/model-*.h5"))
    per_point = 2 * seconds["ahc"] / results["ahc"]["points"]
    fine_points = results["ahc"]["points"] * (PAPERS_MESH / 144) ** 3

    def stages(ranks: int) -> dict[str, float]:
        def shared(stage: str, items: int) -> float:
            return seconds[stage] * ceil(items / ranks) / ceil(items / 2)

        def collective(size: float) -> float:
            return log2(ranks) * (LATENCY + size / NETWORK) + MEETINGS * POLL

        # Each of the three meshes ends half a block late.
        sigma = per_point * (fine_points / ranks + 3 * BLOCK_POINTS / 2) + 3 * collective(8 * BINS)
        return {
            "scf": shared("scf", scf_points) + results["scf"]["steps"] * collective(step_bytes),
            "overlaps": shared("overlaps", parents) + state_bytes * (1 / NETWORK + 1 / DISK),
            "gauge": seconds["gauge"],
            "direct": shared("direct", check_points),
            "model": seconds["model"] + collective(model_bytes) + 2 * model_bytes / DISK,
            f"σ on {PAPERS_MESH}³": sigma,
        }

    for name, size in (("an SCF step", step_bytes), ("the states", state_bytes), ("the model", model_bytes)):
        report.show(f"messages of {name} (MB)", size / 1e6)
    report.show("work of a σ point (μs)", 1e6 * per_point)
    table = {ranks: stages(ranks) for ranks in RANKS}
    print(f"  {'modelled seconds, by ranks':<28}" + "".join(f"{ranks:>9}" for ranks in RANKS))
    for stage in table[2]:
        print(f"  {stage:<28}" + "".join(f"{table[ranks][stage]:9.1f}" for ranks in RANKS))
