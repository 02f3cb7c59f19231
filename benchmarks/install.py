"""Installs the last commit in several ways, each into a new environment, and runs the quick Ni deck there."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import EXAMPLES, Report, parse_options

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def call(*command: object, folder: Path, **variables: str) -> subprocess.CompletedProcess[str]:
    options = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True}
    return subprocess.run(list(map(str, command)), cwd=folder, env=ENVIRONMENT | variables, **options)


def must(*command: object, folder: Path, **variables: str) -> str:
    process = call(*command, folder=folder, **variables)
    if process.returncode:
        sys.exit(f"{command} failed:\n{process.stdout}{process.stderr}")
    return process.stdout


def installed(folder: Path, *requirements: object, **variables: str) -> Path:
    """The programs of a new environment."""
    folder.mkdir()
    must(sys.executable, "-m", "venv", "venv", folder=folder)
    must(
        folder / "venv/bin/python", "-m", "pip", "install", "--no-cache-dir", *requirements, folder=folder, **variables
    )
    return folder / "venv/bin"


def main() -> None:
    options, report = parse_options(__doc__, "install"), Report()
    with tempfile.TemporaryDirectory() as name:
        top = Path(name)
        must("git", "clone", ROOT, "clone", folder=top)
        must(installed(top / "builder", "build") / "python", "-m", "build", "--outdir", top, "clone", folder=top)
        (wheel,), (sdist,) = top.glob("*.whl"), top.glob("*.tar.gz")
        ways = {
            "wheel, with the MPICH wheel": ([wheel, "mpich"], {}),
            "sdist": ([sdist], {}),
            "git URL": ([f"git+{(top / 'clone').as_uri()}"], {}),
            "sdist, no compiler": ([sdist], {"CC": "no-such-compiler"}),
        }
        sigmas = []
        for number, (title, (requirements, variables)) in enumerate(ways.items()):
            print(title, flush=True)
            folder = top / str(number)
            programs = installed(folder, *requirements, **variables)
            shutil.copy(EXAMPLES / "ni_quick.yaml", folder)
            arguments = ("-n", options.ranks, programs / "mlsmwf", "run", "ni_quick.yaml")
            launcher = programs / "mpiexec" if "mpich" in requirements else "mpiexec"
            log = must(launcher, *arguments, folder=folder)
            results = json.loads((folder / "ni_quick_output/results.json").read_text())
            sigmas.append(results["ahc"]["sigma_S_per_cm"][2])
            report.near("σ_xy (S/cm)", sigmas[-1], sigmas[0], 0.05)
            report.show("σ took (s)", results["timings_s"]["ahc"], results["run"]["kernel"])
            report.near("says that it is slower", "slower" in log, bool(variables), 0)
            if launcher != "mpiexec":
                mixed = call("mpiexec", *arguments, folder=folder)
                report.near("the system's launcher is reported", mixed.stderr.count("Use the mpiexec of"), 1, 0)
                bundled = launcher
            elif number == 1:
                mixed = call(bundled, *arguments, folder=folder)
                report.near("MPICH's launcher is reported", mixed.stderr.count("Use the mpiexec of"), 1, 0)
    report.finish()


if __name__ == "__main__":
    main()
