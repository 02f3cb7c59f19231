"""What the benchmarks share: running a deck, and a list of figures held against their bounds."""

import argparse
import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

EXAMPLES = Path(__file__).parents[1] / "input_examples"


def parse_options(description: str | None, name: str, parts: Sequence[str] = ()) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    else:
        parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--output", type=Path, default=Path(f"{name}_output"), help="finished stages there are reused")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    return options


def run_deck(deck: Path, folder: Path, ranks: int, *overrides: str) -> dict[str, Any]:
    """results.json. The log is in the folder."""
    command = ["mpiexec", "-n", str(ranks), sys.executable, "-m", "mlsmwf_hpc", "run", deck, "--output", folder]
    command += [f"--set={override}" for override in overrides]
    subprocess.run(command, check=True, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
    return json.loads((folder / "results.json").read_text())


class Report:
    def __init__(self) -> None:
        self.missed = 0

    def show(self, name: str, value: float, remark: str = "") -> None:
        print(f"  {name:<40} {value:12.4f}  {remark}", flush=True)

    def near(self, name: str, value: float, reference: float, tolerance: float) -> None:
        self._judge(name, value, abs(value - reference) <= tolerance, f"{reference:.10g} ± {tolerance:.3g}")

    def below(self, name: str, value: float, bound: float) -> None:
        self._judge(name, value, value < bound, f"below {bound:.4g}")

    def above(self, name: str, value: float, bound: float) -> None:
        self._judge(name, value, value > bound, f"above {bound:.4g}")

    def finish(self) -> None:
        sys.exit(f"{self.missed} figures missed their bounds." if self.missed else 0)

    def _judge(self, name: str, value: float, met: bool, demand: str) -> None:
        self.missed += not met
        self.show(name, value, f"{'ok' if met else 'MISSED'}: {demand}")
