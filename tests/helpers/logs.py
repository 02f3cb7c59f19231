"""Reading the log of a run."""

import re


def table(output, after):
    """{step: second column} of the table under the heading `after`."""
    lines = re.findall(r"^ +(\d+) +(\d\S+) ", output.split(after, 1)[1].split("  step ")[1], re.MULTILINE)
    return {int(step): float(value) for step, value in lines}


def last_run(log):
    """The end of a log to which several runs have appended, from the start of the last one."""
    return log[log.rindex(", started ") :]
