"""The `mlsmwf` command."""

import argparse
import io
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from mlsmwf_hpc import __version__
from mlsmwf_hpc.errors import RunError
from mlsmwf_hpc.runtime.launch import default_to_one_thread, is_first_process, require_matching_launcher
from mlsmwf_hpc.runtime.stopping import StopRequest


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
    if options.command == "status":
        return _show_status(options.folder) if is_first_process() else 0
    stop_request = StopRequest()
    if options.command == "run":
        stop_request.listen()
    default_to_one_thread()
    return _execute(options, stop_request)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mlsmwf",
        description="Maximally localized spectral moment Wannier functions.",
        epilog="Exit status: 0 done, 2 bad input, 3 not converged, 75 stopped early and resumable, 1 anything else.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"mlsmwf {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    run = command("run", "compute what the deck asks for; run again, it resumes")
    check = command("check", "validate the deck without computing; print sizes, memory, disk and what would be reused")
    for reader in (run, check):
        reader.add_argument("deck", type=Path, help="the YAML input")
        reader.add_argument(
            "--output", type=Path, metavar="DIR", help="the output folder (default: NAME_output for NAME.yaml)"
        )
        reader.add_argument(
            "--set",
            action="append",
            default=[],
            dest="overrides",
            metavar="KEY=VALUE",
            help="override a key of the deck, as in moments.potential.d2=15; may be repeated",
        )
    check.add_argument("--ranks", type=_count, metavar="N", help="estimate the memory for a run on N ranks")
    command("status", "show where the run in a folder stands").add_argument("folder", type=Path, metavar="DIR")
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"expected a whole number above zero, found '{text}'")
    return int(text)


def _show_status(folder: Path) -> int:
    from mlsmwf_hpc.runtime.status import describe_status

    try:
        print("\n".join(describe_status(folder)))
    except RunError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status
    return 0


def _execute(options: argparse.Namespace, stop_request: StopRequest) -> int:
    # Imported late: --help needs no MPI, and NumPy reads the thread settings when it loads.
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        remedy = "Load your site's, or `pip install mpich`."
        print(f"error: no MPI library can be loaded. {remedy}\n{error}", file=sys.stderr)
        return 1
    from mlsmwf_hpc.runtime.failure import guarded
    from mlsmwf_hpc.runtime.log import Log
    from mlsmwf_hpc.runtime.world import World
    from mlsmwf_hpc.workflow import driver

    world = World(MPI.COMM_WORLD)
    log = Log(speaks=world.is_root)
    folder = options.output or Path(f"{options.deck.stem}_output")
    invocation = driver.Invocation(options.deck, options.overrides, folder, stop_request)

    def work() -> None:
        require_matching_launcher(world.size)
        if options.command == "run":
            driver.run(invocation, world, log)
        else:
            driver.check(invocation, world, log, options.ranks or world.size)

    return guarded(MPI.COMM_WORLD, work, log.record)
