"""Small decks, and running them through the real launcher."""

import json
import subprocess
import sys
from copy import deepcopy
from pathlib import Path

import numpy as np
import yaml

from tests.helpers.environment import ENVIRONMENT

ROOT = Path(__file__).parents[2]
ARCHIVES = ROOT / "tests" / "released"
EXAMPLES = ROOT / "input_examples"
PAPER = EXAMPLES / "ni_ahc.yaml"
FCC = np.array([[-1.0, 0, 1], [0, 1, 1], [-1, 1, 0]])


def changed(deck, changes):
    """A copy with dotted keys set. None removes a key."""
    deck = deepcopy(deck)
    for path, value in changes.items():
        *parents, last = (int(part) if part.isdigit() else part for part in path.split("."))
        section = deck
        for name in parents:
            section = section[name] if isinstance(name, int) else section.setdefault(name, {})
        if value is None:
            del section[last]
        else:
            section[last] = deepcopy(value)
    return deck


SILICON = {
    "structure": {
        "unit": "bohr",
        "cell": (5.13 * FCC).tolist(),
        "atoms": [{"element": "Si", "position": [0, 0, 0]}, {"element": "Si", "position": [0.25, 0.25, 0.25]}],
    },
    "source": {
        "kind": "planewave",
        "pseudopotentials": {"Si": "builtin:Si.pz-nc.upf"},
        "cutoff": "10 Ry",
        "scf": {"mesh": [2, 2, 2]},
    },
    "moments": {"basis_states": 8},
}

AUTOMATIC = {
    "moments": {"basis_states": "auto", "semicore_states": "auto"},
    "wannier": {"mesh": "auto", "projections": "auto"},
}

# Its file has the 3p shell.
POTASSIUM = {
    "structure": {
        "unit": "bohr",
        "cell": (4.94 * (1 - 2 * np.eye(3))).tolist(),
        "atoms": [{"element": "K", "position": [0, 0, 0]}],
    },
    "source": {
        "kind": "planewave",
        "pseudopotentials": {"K": "builtin:K.pz-p-nc.upf"},
        "cutoff": "12 Ry",
        "scf": {"mesh": [3, 3, 3], "tolerance": 1e-3},
    },
    **AUTOMATIC,
}

# Far too coarse to be real nickel, but magnetic.
NICKEL = {
    "structure": {
        "unit": "bohr",
        "cell": (3.325 * FCC).tolist(),
        "atoms": [{"element": "Ni", "position": [0, 0, 0], "moment": 1.0}],
    },
    "source": {
        "kind": "planewave",
        "pseudopotentials": {"Ni": "builtin:Ni.rel-pz-nc.upf"},
        "cutoff": "36 Ry",
        "spin": "spinor",
        "scf": {"mesh": [3, 3, 3], "smearing": "0.01 Ry", "tolerance": 1e-8},
    },
    "moments": {"basis_states": 30},
}

STRAINED_IRON = changed(
    NICKEL,
    {
        "structure.cell": ((1 - 2 * np.eye(3)) * [2.587, 2.587, 2.975]).tolist(),
        "structure.atoms": [{"element": "Fe", "position": [0, 0, 0], "moment": 2.5}],
        "source.pseudopotentials": {"Fe": "builtin:Fe.rel-pz-nc.upf"},
    },
)

CHAIN = {
    "structure": {"unit": "angstrom", "cell": np.diag([3.0, 10, 10]).tolist()},
    "source": {"kind": "tight_binding", "orbitals": [[0, 0, 0]], "hoppings": [{"cell": [1, 0, 0], "value": -1}]},
    "properties": {"points": [[0, 0, 0], [0.137, 0, 0], [0.25, 0, 0], [0.5, 0, 0]]},
}


HEXAGONAL_ANTIFERROMAGNET = {
    "structure": {
        "unit": "bohr",
        "cell": [[5.4, 0, 0], [-2.7, 2.7 * 3**0.5, 0], [0, 0, 8.6]],
        "atoms": [
            {"element": "Fe", "position": [1 / 3, 2 / 3, 0.25], "moment": 3},
            {"element": "Fe", "position": [2 / 3, 1 / 3, 0.75], "moment": -3},
        ],
    },
    "source": {
        "kind": "planewave",
        "pseudopotentials": {"Fe": "builtin:Fe.rel-pz-nc.upf"},
        "cutoff": "36 Ry",
        "spin": "spinor",
        "magnetization_axis": [1, 0, 0],
        "scf": {"mesh": [2, 2, 2], "smearing": "0.02 Ry", "tolerance": 1e-5},
    },
    "moments": {"basis_states": 28},
}

STOP_AFTER = """
import os, re, signal, sys
from mlsmwf_hpc import cli
from mlsmwf_hpc.runtime.log import Log

def item(self, name, value, plain=Log.item):
    plain(self, name, value)
    Log.said = getattr(Log, "said", "") + f"{{name}} {{value}}\\n"
    if re.search({marker!r}, Log.said, re.DOTALL):
        os.kill(os.getpid(), signal.SIGUSR1)

Log.item = item
sys.exit(cli.main())
"""


def write_deck(folder, deck):
    folder.mkdir(exist_ok=True)
    path = folder / "deck.yaml"
    path.write_text(yaml.safe_dump(deck, sort_keys=False, default_flow_style=None))
    return path


def launch(ranks, *arguments, program=("-m", "mlsmwf_hpc"), **options):
    command = ["mpiexec", "-n", str(ranks), sys.executable, *program, *map(str, arguments)]
    options = {"env": ENVIRONMENT, "timeout": 600, **options}
    return subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, **options)


def run_here(folder, deck, *overrides):
    """The same as `run`, on one rank in this process, which saves the launch. The deck may be a path."""
    from mpi4py import MPI

    from mlsmwf_hpc.runtime.log import Log
    from mlsmwf_hpc.runtime.stopping import StopRequest
    from mlsmwf_hpc.runtime.world import World
    from mlsmwf_hpc.workflow import driver

    path, out = deck if isinstance(deck, Path) else write_deck(folder, deck), folder / "out"
    driver.run(driver.Invocation(path, overrides, out, StopRequest()), World(MPI.COMM_SELF), Log(speaks=True))
    return json.loads((out / "results.json").read_text()) | {"log": (out / "run.log").read_text()}


def attempt(folder, deck, ranks=2):
    return launch(ranks, "run", write_deck(folder, deck), "--output", folder / "out")


def run(folder, deck, ranks=2):
    """results.json of a run that must succeed, with its log under 'log'."""
    process = attempt(folder, deck, ranks)
    assert process.returncode == 0, process.stdout + process.stderr
    return json.loads((folder / "out" / "results.json").read_text()) | {"log": process.stdout}


def interrupted(folder, deck, marker, *overrides, ranks=(3, 2)):
    """The results of a run that was stopped once the log matched `marker`, and resumed on the second of `ranks`."""
    arguments = ["run", deck, "--output", folder / "out", *(f"--set={override}" for override in overrides)]
    first = launch(
        ranks[0], *arguments, "--set=run.checkpoint_interval=0 s", program=("-c", STOP_AFTER.format(marker=marker))
    )
    assert first.returncode == 75, first.stdout + first.stderr
    second = launch(ranks[1], *arguments)
    assert second.returncode == 0, second.stdout + second.stderr
    assert "  resumed" in second.stdout
    return json.loads((folder / "out" / "results.json").read_text())


PAPER = ROOT / "input_examples" / "ni_ahc.yaml"


def edited(folder, old, new):
    """The path of a copy of the deck of the paper, with a piece of its text replaced."""
    text = PAPER.read_text()
    assert old in text
    path = folder / "deck.yaml"
    path.write_text(text.replace(old, new))
    return path
