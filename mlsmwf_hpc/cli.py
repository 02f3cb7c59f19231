"""The `mlsmwf` command."""

import argparse
import io
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from mlsmwf_hpc import __version__
from mlsmwf_hpc.runtime.launch import default_to_one_thread, is_first_process, require_matching_launcher

COMMANDS = {
    "run": "compute what the deck asks for; run again, it reuses the finished stages",
    "check": "validate the deck without computing; print sizes, memory and what would be reused",
}


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")  # Batch jobs often have an ASCII locale.
    if is_first_process():
        options = _parser().parse_args(arguments)
    else:  # Help and usage errors, and their exit status, are left to the first.
        try:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                options = _parser().parse_args(arguments)
        except SystemExit:
            return 0
    default_to_one_thread()
    return _execute(options.command, options.deck, options.output or Path(f"{options.deck.stem}_output"))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mlsmwf",
        description="Maximally localized spectral moment Wannier functions.",
        epilog="Exit status: 0 done, 2 bad input, 3 not converged, 1 anything else.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"mlsmwf {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        command.add_argument("deck", type=Path, help="the YAML input")
        command.add_argument(
            "--output", type=Path, metavar="DIR", help="the output folder (default: NAME_output for NAME.yaml)"
        )
    return parser


def _execute(command: str, deck: Path, folder: Path) -> int:
    # Imported late: --help needs no MPI, and NumPy reads the thread settings when it loads.
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        print(
            f"error: no MPI library can be loaded. Load your site's, or `pip install mpich`.\n{error}", file=sys.stderr
        )
        return 1
    from mlsmwf_hpc.runtime.failure import guarded
    from mlsmwf_hpc.runtime.log import Log
    from mlsmwf_hpc.runtime.world import World
    from mlsmwf_hpc.workflow import driver

    world = World(MPI.COMM_WORLD)
    log = Log(speaks=world.is_root)

    def work() -> None:
        require_matching_launcher(world.size)
        {"run": driver.run, "check": driver.check}[command](deck, folder, world, log)

    return guarded(MPI.COMM_WORLD, work, log.record)
