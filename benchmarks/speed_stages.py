"""The stages of the two Ni examples: on one rank and on two, and the minimiser against wannier90.x."""

import json
import re
import shutil
import sys
from pathlib import Path
from typing import Any

import numpy as np
import peers
from harness import EXAMPLES, Report, run_deck

DECKS = {"ni_lda": "36 → 18", "ni_ahc": "72 → 36"}
PRODUCTS = "import numpy, timeit; a = numpy.ones((200, 200)); print(timeit.timeit(lambda: a @ a, number=6000))"
SAME_SPREAD = 1e-4  # Å²


def timed_run(output: Path, name: str, ranks: int) -> dict[str, Any]:
    """The results of a run that started from nothing."""
    folder = output / f"{name}_{ranks}"
    if not (record := folder / "timed.json").exists():
        shutil.rmtree(folder, ignore_errors=True)
        record.write_text(json.dumps(run_deck(EXAMPLES / f"{name}.yaml", folder, ranks)))
    return json.loads(record.read_text())


def exported(output: Path, name: str, what: str) -> Path:
    """The folder of the timed run's files for Wannier90."""
    timed_run(output, name, 2)
    run_deck(EXAMPLES / f"{name}.yaml", output / f"{name}_2", 2, f"export={{{what}: true}}")
    return output / f"{name}_2" / "wannier90"


def gain_of_the_machine(folder: Path) -> float:
    """Of two independent processes over one. Two virtual cores may be one real core."""

    def seconds(copies: int) -> float:
        peers.quietly(["mpiexec", "-n", str(copies), sys.executable, "-c", PRODUCTS], folder, "products.log")
        return max(map(float, (folder / "products.log").read_text().split()))

    return float(np.median([2 * seconds(1) / seconds(2) for _ in range(3)]))


def two_ranks_over_one(output: Path, report: Report) -> None:
    report.show("two processes over one, matrix products", gain_of_the_machine(output))
    one, two = (timed_run(output, "ni_ahc", ranks) for ranks in (1, 2))
    report.near("σ_xy on two ranks (S/cm)", two["ahc"]["sigma_S_per_cm"][2], one["ahc"]["sigma_S_per_cm"][2], 0.01)
    for stage in ("scf", "overlaps", "direct", "dos", "ahc", "gauge", "model"):
        alone, paired = one["timings_s"][stage], two["timings_s"][stage]
        report.show(f"{stage} on two ranks (s)", paired, f"{alone:.1f} on one")
        if stage not in ("gauge", "model"):
            report.above("  one over two", alone / paired, 1.8)
    report.below("total on two ranks (s)", two["timings_s"]["total"], 300)
    report.below("peak memory of a rank (GB)", two["run"]["peak_memory_GB"], 1)


def against_wannier90(output: Path, report: Report) -> None:
    """One core each. Our time includes the set-up and the checkpoint, and that of wannier90.x only its steps."""
    peers.require_fast_blas("wannier90.x")
    for name, title in DECKS.items():
        print(title, flush=True)
        ours, seed = timed_run(output, name, 1), exported(output, name, "wannier90") / "poles"
        theirs = peers.wannier90(seed)
        for key in ("omega_i_A2", "omega_total_A2"):
            report.near(f"{key} of wannier90.x", theirs[key], ours["wannier"][key], 1e-3)
        log = seed.with_suffix(".wout").read_text()
        seconds = _seconds_to_settle(log, "DIS", column=2) + _seconds_to_settle(log, "CONV", column=3)
        report.show("wannier90.x (s)", seconds, f"{theirs['seconds']:.0f} with its reading and last steps")
        report.show("ours (s)", ours["timings_s"]["gauge"])
        report.above("ratio", seconds / ours["timings_s"]["gauge"], 3)


def _seconds_to_settle(log: str, table: str, column: int) -> float:
    """From the first row of a table in the .wout to the first that is close to the last."""
    rows = [list(map(float, row.split())) for row in re.findall(rf"^ +(\d+ .*)<-- {table}$", log, re.MULTILINE)]
    return next(row[-1] for row in rows if abs(row[column] - rows[-1][column]) < SAME_SPREAD) - rows[0][-1]
