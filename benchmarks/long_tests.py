"""The tests that are marked long: whole plane-wave runs, the examples, and kills on several ranks. Some minutes."""

import subprocess
import sys
from pathlib import Path

TESTS = [Path(__file__).parents[1] / "run" / "tests", "-m", "long"]
# These race against the clock, so nothing runs beside them.
RESTARTS = "tests/runtime/test_restart.py"

if __name__ == "__main__":
    parts = (["--numprocesses", "2", "--dist", "loadfile", "--ignore", RESTARTS], [RESTARTS])
    sys.exit(max(subprocess.call([*TESTS, *part]) for part in parts))
