"""The `mlsmwf` command."""

import argparse
import io
import re
import shlex
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from mlsmwf_hpc.errors import InputError, RunError
from mlsmwf_hpc.runtime.launch import (
    WrongLauncher,
    default_to_one_thread,
    is_first_process,
    load_mpi,
    require_matching_launcher,
    require_room_for_libraries,
    without_garbage_collection,
)
from mlsmwf_hpc.runtime.stopping import StopRequest
from mlsmwf_hpc.version import __version__


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command `mlsmwf` with these arguments, or else those of the process, and return its exit status."""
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
    stop_request = StopRequest()
    if options.command in ("run", "scan"):
        stop_request.listen()
    default_to_one_thread()
    try:
        if options.command not in WITHOUT_MPI:
            if not any("ignore_limits" in word for word in arguments or sys.argv):
                require_room_for_libraries()
            return _execute(options, stop_request)
        if is_first_process():
            WITHOUT_MPI[options.command](options)
    except (RunError, OSError) as error:
        if isinstance(error, WrongLauncher) and not is_first_process():
            return 0  # A launcher that saw this one fail would end the first before it has spoken.
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status if isinstance(error, RunError) else 1
    return 0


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
    scan = command("scan", "run the deck for each value of a key, and end in one table and one plot")
    for reader, ending in ((run, "output"), (check, "output"), (scan, "scan_output")):
        reader.add_argument("deck", type=Path, help="the YAML input")
        reader.add_argument(
            "--output", type=Path, metavar="DIR", help=f"the output folder (default: NAME_{ending} for NAME.yaml)"
        )
        reader.add_argument(
            "--set",
            action="append",
            default=[],
            dest="overrides",
            metavar="KEY=VALUE",
            help="override a key of the deck, as in source.scf.mixing=0.5; may be repeated",
        )
    scan.add_argument("key", help="as for --set, such as moments.potential.d2")
    scan.add_argument(
        "values", nargs="+", metavar="VALUE", help="in the order of the runs; put -- before any like -1eV"
    )
    check.add_argument("--ranks", type=_count, metavar="N", help="estimate the memory for a run on N ranks")
    command("status", "show where the run or the scan in a folder stands").add_argument(
        "folder", type=Path, metavar="DIR"
    )

    init = command("init", "write a commented deck for a crystal")
    init.add_argument("structure", type=Path, help="a CIF, a POSCAR, a pw.x input, or another file that ASE reads")
    init.add_argument("--output", type=Path, metavar="DECK", help="the deck to write (default: NAME.yaml for NAME.cif)")
    init.add_argument(
        "--pseudopotentials",
        type=Path,
        action="append",
        default=[],
        metavar="PATH",
        help="a UPF file or a folder of them, tried before $ESPRESSO_PSEUDO and PseudoDojo; "
        "builtin: means those shipped; may be repeated",
    )
    init.add_argument(
        "--functional",
        type=str.lower,
        choices=("pbe", "lda", "pbesol"),
        help="that of the pseudopotentials (default: that of your own files, else pbe)",
    )
    init.add_argument(
        "--spin-orbit",
        action=argparse.BooleanOptionalAction,
        help="spinors with spin-orbit coupling (default: for a net moment, an element beyond Xe, or if the file asks)",
    )
    command("fetch", "download PseudoDojo's pseudopotentials into the cache, for runs without a network").add_argument(
        "wanted", nargs="+", metavar="WHAT", help="a deck, an element, a table such as pbe-fr, pbe-fr/Fe, or all"
    )

    plot = command("plot", "draw the figures of a run or a scan again, and write its report.html")
    plot.add_argument("folder", type=Path, metavar="DIR")
    plot.add_argument(
        "--format",
        dest="formats",
        action="append",
        choices=("png", "pdf", "svg"),
        help="may be repeated (default: png and pdf)",
    )
    plot.add_argument("--width", type=_size, default=8.6, metavar="CM", help="default: 8.6, one column of a journal")
    plot.add_argument("--window", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the range of energies in eV")
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"expected a whole number above zero, found '{text}'")
    return int(text)


def _size(text: str) -> float:
    if not re.fullmatch(r"\d+\.?\d*", text) or not 4 <= float(text) <= 100:
        raise argparse.ArgumentTypeError(f"expected a width from 4 to 100 cm, found '{text}'")
    return float(text)


def _status(options: argparse.Namespace) -> None:
    from mlsmwf_hpc.runtime.status import describe_status

    print("\n".join(describe_status(options.folder)))


def _init(options: argparse.Namespace) -> None:
    from mlsmwf_hpc.first_deck.species import Wishes
    from mlsmwf_hpc.first_deck.template import write_first_deck

    # Endings begin with a letter, so that Fe0.5Ni.cif keeps its name.
    name = re.sub(r"(\.[A-Za-z]\w*)+$", "", options.structure.name)
    deck = options.output or Path(f"{name or 'deck'}.yaml")
    wishes = Wishes(options.pseudopotentials, options.functional, options.spin_orbit)
    for note in write_first_deck(options.structure, deck, wishes):
        print(f"NOTE: {note}")
    argument = f"./{deck}" if str(deck).startswith("-") else str(deck)
    print(f"Wrote {deck}. Read it, then start it with: mlsmwf run {shlex.quote(argument)}")


def _fetch(options: argparse.Namespace) -> None:
    from mlsmwf_hpc.pseudopotentials.prefetch import fill_cache

    for line in fill_cache(options.wanted):
        print(line, flush=True)


def _plot(options: argparse.Namespace) -> None:
    from mlsmwf_hpc.output.reading import nothing_to_draw, redraw
    from mlsmwf_hpc.properties.shared.registry import drawer_for
    from mlsmwf_hpc.workflow.fit_report import fits_drawer
    from mlsmwf_hpc.workflow.pages import rebuild_pages

    if options.window and not -1e6 < options.window[0] < options.window[1] < 1e6:
        raise InputError("--window needs two energies in eV, the lower one first.")
    has_figures = False
    for path in redraw(
        options.folder,
        lambda name, section: fits_drawer(name, section) or drawer_for(name, section),
        options.formats or ("png", "pdf"),
        options.width,
        options.window,
    ):
        print(path)
        has_figures = True
    for line in rebuild_pages(options.folder):
        print(line, file=sys.stderr)  # Scripts take the standard output for the list of figures.
    if not has_figures:
        raise nothing_to_draw(options.folder)


WITHOUT_MPI = {"status": _status, "init": _init, "fetch": _fetch, "plot": _plot}


def _execute(options: argparse.Namespace, stop_request: StopRequest) -> int:
    # Imported late: --help needs no MPI, and NumPy reads the thread settings when it loads.
    communicator = load_mpi().COMM_WORLD
    require_matching_launcher(communicator.Get_size())
    with without_garbage_collection():
        from mlsmwf_hpc.runtime.failure import guarded
        from mlsmwf_hpc.runtime.log import Log
        from mlsmwf_hpc.runtime.world import World
        from mlsmwf_hpc.workflow import driver, scan

    world = World(communicator)
    log = Log(speaks=world.is_root)
    folder = options.output or Path(f"{options.deck.stem}{'_scan' * (options.command == 'scan')}_output")
    invocation = driver.Invocation(options.deck, options.overrides, folder, stop_request)

    def work() -> None:
        if options.command == "run":
            driver.run(invocation, world, log)
        elif options.command == "scan":
            scan.scan(invocation, options.key, options.values, world, log)
        else:
            driver.check(invocation, world, log, options.ranks or world.size)

    return guarded(communicator, work, log.record)
