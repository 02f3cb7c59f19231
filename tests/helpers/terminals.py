"""Pseudo-terminals, and what a user would see on them."""

import os
import re
import subprocess
import termios
from contextlib import suppress


def open_terminal(columns):
    """The descriptors of a new terminal: the one from which the screen reads, and the one to which a program writes."""
    screen, device = os.openpty()
    termios.tcsetwinsize(device, (24, columns))
    return screen, device


def at_terminal(command, environment, columns=80):
    """All that a shell command writes to the terminal at which it is typed."""
    screen, device = open_terminal(columns)
    # A new session takes the first terminal that it opens for its own.
    typed = ["sh", "-c", f"exec <>{os.ttyname(device)} >&0 2>&0; {command}"]
    with subprocess.Popen(typed, env=environment | {"TERM": "xterm"}, start_new_session=True) as process:
        output = os.read(screen, 4096)
        os.close(device)
        with suppress(OSError):  # This is how a terminal tells that its last writer has gone.
            while piece := os.read(screen, 4096):
                output += piece
    os.close(screen)
    assert process.returncode == 0, output
    return output.decode()


def left_on_screen(output):
    """The lines that remain when carriage returns and erasures have had their effect."""
    lines = []
    for written in output.split("\n"):
        line = ""
        for piece in re.split("\r", written):
            line = piece.removeprefix("\x1b[K") if piece.startswith("\x1b[K") else piece + line[len(piece) :]
        lines.append(line)
    return lines
