"""SIGKILL at random moments. Each run is resumed on a random rank count with a random build of h5py."""

import argparse
import os
import random
import re
import shutil
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np
from live import LiveRun, hdf5_environments

from mlsmwf_hpc.formats import hdf5

DECK = Path(__file__).with_suffix(".yaml")
STAGES = ("scf", "overlaps", "gauge", "direct", "model", "fermi_level", "bands", "direct_states", "dos", "ahc")
# A resumed density differs within the deck's 1e-8 per electron. These bounds are what that allows, by unit.
TOLERANCES = {"S_per_cm": 0.05, "meV": 0.01, "per_eV": 1e-3, "": 1e-5}
STARTING_UP = 2.5  # s
NOT_RESULTS = ("run/", "scf/steps", "scf/residual")


@dataclass
class CrashRecord:
    kills: Counter[str] = field(default_factory=Counter)
    """By the stage that was unfinished."""
    builds: Counter[str] = field(default_factory=Counter)
    during_writes: int = 0
    runs: int = 0
    deviations: dict[str, float] = field(default_factory=lambda: dict.fromkeys(TOLERANCES, 0.0))


def position(stage: str, progress: str) -> tuple[float, ...]:
    """Grows as a run advances."""
    return STAGES.index(stage), *([np.inf] if progress == "finished" else map(int, re.findall(r"\d+", progress)))


def positions(kind: str, output: str) -> list[tuple[float, ...]]:
    return [position(*match) for match in re.findall(rf"^  {kind} +(\w+): (.*)\n", output, re.MULTILINE)]


def stored_position(folder: Path) -> tuple[float, ...]:
    """The furthest checkpoint on disk. Every array of every checkpoint must be intact."""

    def verify(name: str, node: object) -> None:
        if isinstance(node, h5py.Dataset) and not name.endswith(hdf5.CHECKSUM):
            hdf5.read_array(node)

    found = [(-1.0,)]
    for path in folder.glob("checkpoints/[a-z]*.h5"):
        with hdf5.reading(path) as file:
            file.visititems(verify)
            found.append(position(file.attrs["stage"], file.attrs["progress"]))
    return max(found)


def require_nothing_lost(before: tuple[float, ...], output: str, after: tuple[float, ...]) -> None:
    """`before` and `after` are the positions on disk around a run that printed `output`."""
    written, resumed = positions("checkpoint", output), positions("resumed", output)
    assert "damaged" not in output and not re.search(r"^error", output, re.MULTILINE), output
    assert after >= max([before, *written]), f"a checkpoint has vanished:\n{output}"
    assert min(written, default=before) >= before, f"stored work was done again:\n{output}"
    if written and before[0] >= 0 and before[-1] != np.inf:
        assert resumed[:1] == [before], f"the run did not resume from {before}:\n{output}"


def compare(folder: Path, reference: Path, record: CrashRecord) -> None:
    with h5py.File(folder / "results.h5") as found, h5py.File(reference / "results.h5") as expected:
        for name in (f"{section}/{key}" for section in expected for key in expected[section]):
            if expected[name].dtype.kind == "f" and not name.startswith(NOT_RESULTS):
                unit = next(unit for unit in TOLERANCES if name.endswith(unit))
                deviation = float(np.abs(found[name][()] - expected[name][()]).max())
                assert deviation <= TOLERANCES[unit], f"{name} is off by {deviation}"
                record.deviations[unit] = max(record.deviations[unit], deviation)


def crash_test(folder: Path, kills: int, seed: int, base: Mapping[str, str], longest_life: float = 0.6) -> CrashRecord:
    """Runs the deck to its end, again and again, until it has been killed so many times."""
    rng, builds, record = random.Random(seed), hdf5_environments(base), CrashRecord()
    reference, victim, log = folder / "undisturbed", folder / "victim", folder / "output.txt"
    shutil.rmtree(reference, ignore_errors=True)
    with LiveRun([DECK, "--output", reference, "--set", "run=null"], 2, base, log) as run:
        assert run.wait() == 0, run.output

    while record.kills.total() < kills:
        shutil.rmtree(victim, ignore_errors=True)
        status, before = None, stored_position(victim)
        while status != 0:
            build = rng.choice(list(builds))
            with LiveRun([DECK, "--output", victim], rng.randint(1, 3), builds[build], log) as run:
                if record.kills.total() >= kills:
                    run.wait()
                elif rng.random() < 0.1:
                    time.sleep(rng.uniform(0, STARTING_UP))
                # Most lives are counted from the first new checkpoint, or the run would hardly advance.
                elif run.wait_for(r"  checkpoint  +\w+:"):
                    time.sleep(rng.uniform(0, longest_life))
            status, after = run.launcher.returncode, stored_position(victim)
            assert status in (0, -9), run.output
            require_nothing_lost(before, run.output, after)
            before = after
            if status:
                stage = max(0, int(after[0]) + (after[-1] == np.inf))
                record.kills[(*STAGES, "results")[stage]] += 1
                record.builds[build] += 1
                record.during_writes += any(victim.glob("**/.draft.*"))
        compare(victim, reference, record)
        record.runs += 1
    return record


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--output", type=Path, default=Path("crash_output"))
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    record = crash_test(options.output, options.kills, options.seed, os.environ)
    print(f"{record.kills.total()} kills in {record.runs} runs, {record.during_writes} of them during a write")
    print("by stage:", dict(record.kills))
    print("by build of h5py:", dict(record.builds))
    print("largest deviations:", {unit or "others": f"{value:.1e}" for unit, value in record.deviations.items()})


if __name__ == "__main__":
    main()
