"""Ω of seeded random problems against wannier90.x, from good, symmetric and poor starts. About five minutes."""

import argparse
import contextlib
import io
from collections import Counter
from pathlib import Path

import peers
from harness import Report, new_folder
from minimiser_problems import STARTS, write_problem

import mlsmwf_hpc

# The minimiser was developed on seeds below 6000.
FIRST_SEED, COUNT = 6000, 200
SAME = 1e-4
SPREADS = {"Ω": "omega_total_A2", "Ω_I": "omega_i_A2"}
VERDICTS = ("lower", "same", "higher", "not converged")


def compare(seed: int, folder: Path, outcomes: Counter) -> None:
    """Counts how one problem ends, and prints it if it is an exception."""
    folder.mkdir()
    case = write_problem(seed, folder / "s")
    theirs = peers.wannier90(folder / "s")
    (folder / "deck.yaml").write_text("source: {kind: wannier90, seedname: s}\n")
    with contextlib.redirect_stdout(io.StringIO()):  # Poor starts get warnings.
        ours = mlsmwf_hpc.run(folder / "deck.yaml", folder / "out", quiet=True)["wannier"]
    excess = ours["omega_total_A2"] / theirs["omega_total_A2"] - 1
    verdicts = ["higher" if excess > SAME else "lower" if excess < -SAME else "same"]
    verdicts += [] if ours["converged"] else ["not converged"]
    outcomes.update((case.start, case.bands > case.functions, verdict) for verdict in verdicts)
    if excess > SAME or not ours["converged"]:
        values = (f"{name} {ours[key]:.5f} against {theirs[key]:.5f} Å²" for name, key in SPREADS.items())
        print(f"  seed {seed}, {case.description}: {', '.join([*verdicts, *values])}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=FIRST_SEED, help="the first seed")
    parser.add_argument("--count", type=int, default=COUNT, help="how many seeds")
    parser.add_argument("--output", type=Path, default=Path("minimiser_output"), help="gets a new folder each time")
    options, report, outcomes = parser.parse_args(), Report(), Counter()
    output = new_folder(options.output).resolve()
    for seed in range(options.first, options.first + options.count):
        compare(seed, output / str(seed), outcomes)
    print(f"  {'start':<28}" + "".join(f"{verdict:>15}" for verdict in VERDICTS))
    for is_entangled in (False, True):
        for start in STARTS:
            counts = "".join(f"{outcomes[start, is_entangled, verdict]:15d}" for verdict in VERDICTS)
            print(f"  {start + ', disentangled' * is_entangled:<28}{counts}")
    report.below("problems that end higher", sum(count for key, count in outcomes.items() if key[2] == "higher"), 1)
    report.finish()


if __name__ == "__main__":
    main()
