"""Failures that the user can act on. Each has an exit status and is shown without a traceback."""


class RunError(Exception):
    """The run cannot go on, for a reason that the message gives."""

    exit_status = 1


class InputError(RunError):
    """The deck, or a file that it names, is at fault."""

    exit_status = 2


class NotConvergedError(RunError):
    """An iteration ended without reaching its tolerance."""

    exit_status = 3


class StoppedEarly(RunError):
    """The run has stored its state and ends on request. Running it again resumes it."""

    exit_status = 75


class NoFermiLevel(RunError):
    """No Fermi level gives the wanted number of electrons, because the model's bands do not hold them."""
