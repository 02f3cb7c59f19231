"""The tests that are marked long: whole runs of nickel and iron, the examples, and random kills. Some minutes."""

import subprocess
import sys
from pathlib import Path

TESTS = Path(__file__).parents[1] / "run" / "tests"
PARTS = (["-m", "long and not alone", "--numprocesses", "2", "--dist", "loadfile"], ["-m", "long and alone"])

if __name__ == "__main__":
    sys.exit(max(subprocess.call([TESTS, *part]) for part in PARTS))
