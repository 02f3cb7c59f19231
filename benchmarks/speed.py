"""This code and its peers side by side, on the same input. The machine must be quiet.

It needs Debian's quantum-espresso, wannier90 and libopenblas0-serial. A timed run is kept in the output folder and
used again, so take a new folder for a new measurement.
"""

import speed_chain
import speed_kernel
import speed_stages
from harness import Report, parse_options

PARTS = {
    "ranks": speed_stages.two_ranks_over_one,
    "kernel": speed_kernel.against_wannierberri,
    "forms": speed_kernel.forms_by_size,
    "minimiser": speed_stages.against_wannier90,
    "chain": speed_chain.against_the_chain,
}


def main() -> None:
    options, report = parse_options(__doc__, "speed", parts=list(PARTS)), Report()
    for name in options.only:
        print(f"== {name} ==", flush=True)
        PARTS[name](options.output.resolve(), report)
    report.finish()


if __name__ == "__main__":
    main()
