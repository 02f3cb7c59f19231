"""The stages of the two Ni examples: on one rank and on two, and the minimiser against wannier90.x."""

import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import peers
from harness import EXAMPLES, Report, run_deck

DECKS = {"ni_lda": "36 → 18", "ni_ahc": "72 → 36"}
STAGES = ("scf", "overlaps", "gauge", "direct", "model", "dos", "ahc")
QUICK = EXAMPLES / "ni_quick.yaml"
CHANGES = ("source.cutoff=50 Ry", "properties.dos.mesh=[72, 72, 72]", "properties.ahc.mesh=[96, 96, 96]")
SAME_SPREAD = 1e-4  # Å²


def timed_run(output: Path, name: str, ranks: int) -> dict[str, Any]:
    """The results of a run that started from nothing. The parts of one benchmark share it."""
    folder = output / f"{name}_{ranks}"
    if not (record := folder / "timed.json").exists():
        record.write_text(json.dumps(run_deck(EXAMPLES / f"{name}.yaml", folder, ranks)))
    return json.loads(record.read_text())


def exported(output: Path, name: str, what: str) -> Path:
    """The folder of the timed run's files for Wannier90."""
    timed_run(output, name, 2)
    run_deck(EXAMPLES / f"{name}.yaml", output / f"{name}_2", 2, f"export={{{what}: true}}")
    return output / f"{name}_2" / "wannier90"


def whole_run(output: Path, report: Report) -> None:
    results = timed_run(output, "ni_ahc", 2)
    for stage in STAGES:
        report.show(f"{stage} (s)", results["timings_s"][stage])
    report.below("total on two ranks (s)", results["timings_s"]["total"], 300)
    report.below("peak memory of a rank (GB)", results["run"]["peak_memory_GB"], 1)


def two_ranks_over_one(output: Path, report: Report) -> None:
    """Two virtual cores may be one real core. So one rank is also timed beside a second, independent run."""
    cases = {"alone": [1], "beside": [1, 1], "paired": [2]}
    seconds = {name: np.zeros(len(STAGES)) for name in cases}
    for name in (*cases, *reversed(cases)):  # This order cancels a steady drift of the machine.
        folders = [output / f"quick_{copy}" for copy in range(len(cases[name]))]
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
        with ThreadPoolExecutor() as pool:
            runs = list(pool.map(lambda *arguments: run_deck(QUICK, *arguments, *CHANGES), folders, cases[name]))
        seconds[name] += np.mean([[run["timings_s"][stage] for stage in STAGES] for run in runs], axis=0) / 2
    for stage, alone, beside, paired in zip(STAGES, *seconds.values(), strict=True):
        report.show(f"{stage} on two ranks (s)", paired)
        report.show("  one rank over two", alone / paired, f"two independent runs gain {2 * alone / beside:.2f}")
        if stage not in ("gauge", "model"):
            report.above("  the same beside another run", beside / paired, 1.8)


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
