"""The batch scripts, with stand-ins for SLURM's commands."""

import subprocess

import pytest

from tests.helpers.decks import ROOT
from tests.helpers.programs import write_program


@pytest.mark.parametrize("script", ["multinode", "requeue", "scan"])
@pytest.mark.parametrize(
    ("variables", "ranks"),
    [
        ({"SLURM_NTASKS": "7", "SLURM_TASKS_PER_NODE": "32"}, 7),
        ({"SLURM_TASKS_PER_NODE": "32(x3),16,8(x2)"}, 128),
        ({"SLURM_NTASKS_PER_NODE": "16", "SLURM_JOB_NUM_NODES": "4"}, 64),
    ],
)
def test_scripts_count_their_tasks(tmp_path, script, variables, ranks):
    write_program(tmp_path / "run/mlsmwf", 'printf "%s " "$@"')
    environment = {"PATH": "/usr/bin:/bin", "SLURM_ARRAY_TASK_ID": "0", **variables}
    command = ["bash", ROOT / f"slurm/{script}.sbatch", "deck.yaml", "key", "1"]
    assert subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).startswith(f"-n {ranks} run deck")
