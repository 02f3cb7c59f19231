"""The errors and warnings of decks, reworded for a model in memory, which has arguments in place of their keys."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from mlsmwf_hpc.deck.load import MAPPING_PATH
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.runtime.log import Log

# Patterns, each with what replaces it, in this order.
REWORDINGS = {
    r"'(?:source\.)?(spin|spin_order|position): (\w+)'": r"\1='\2'",
    r"\bsource\.fermi_energy\b": "fermi_energy_eV",
    r"\bsource\.orbitals\b": "centres_fractional",
    r"\bsource\.(file|seedname)\b": "path",
    r"\bstructure\.cell\b": "cell_A",
    r"\bmoments\.self_energy(?=[\[:])": "terms",
    r"\b(source|moments)\.(?=electrons|spin|magnetization_axis|gauge|position|precision)": "",
    r"'moments\.(electron_count): (\w+)'": r"\1='\2'",
    r"\bmoments\.(?=shells[\[:]|solve_shifts|electron_count)": "",
    r"--set run\.ignore_limits=true": "run={'ignore_limits': True}",
    rf"^{MAPPING_PATH}: this run": "This calculation",
}


class FileLog(Log):
    """A log that prints nothing, not even its warnings, and only writes to the file of an output folder."""

    def __init__(self, speaks: bool) -> None:
        super().__init__(speaks, is_quiet=True)

    def line(self, text: str = "") -> None:
        if self._speaks:
            self.record(text)


@contextmanager
def naming_arguments() -> Iterator[None]:
    """Rewords the InputError of a block."""
    try:
        yield
    except InputError as error:
        error.args = (_reworded(str(error)),)
        raise


def warn_caller(messages: Iterable[str]) -> None:
    """Give each message once, as a Python warning at the line that has called the function which calls this."""
    for message in dict.fromkeys(messages):
        warnings.warn(_reworded(message), stacklevel=3)


def _reworded(message: str) -> str:
    for pattern, replacement in REWORDINGS.items():
        message = re.sub(pattern, replacement, message)
    return message
