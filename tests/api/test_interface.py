"""The Python interface and `mlsmwf plot`: finished runs, errors, and a launcher of another MPI."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mlsmwf_hpc
from mlsmwf_hpc.cli import main
from tests.helpers.decks import CHAIN, EXAMPLES, write_deck
from tests.helpers.environment import ENVIRONMENT
from tests.helpers.structure_files import WITHOUT_MPI


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished") / "out"
    coarse = {
        f"{key}.mesh": [24, 24, 1]
        for key in ("source.scf", "properties.dos", "properties.ahc", "properties.anisotropy")
    }
    coarse |= {"properties.spin": None, "properties.anisotropy.count": 3, "properties.spectral_function.count": 20}
    coarse |= {"properties.points": [[0.1, 0.2, 0]]}
    return mlsmwf_hpc.run(EXAMPLES / "hubbard_rashba.yaml", folder, overrides=coarse, quiet=True) | {"folder": folder}


def test_stored_model_and_results_need_no_mpi(finished):
    program = (
        WITHOUT_MPI
        + "import mlsmwf_hpc as m; print(m.load_model('.').fermi_energy_eV, m.load_results('.')['complete'])"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=finished["folder"], text=True)
    assert printed.split() == [str(finished["scf"]["fermi_energy_eV"]), "True"]


def test_stored_model_gives_the_bands_of_the_run(finished):
    model = mlsmwf_hpc.load_model(finished["folder"] / "model.h5")
    for name, values in model.bands([0.1, 0.2, 0]).items():
        np.testing.assert_allclose(values, finished["points"][name][0], atol=1e-10)
    energies = np.linalg.eigvalsh(model.hamiltonian_eV(finished["bands"]["k_points"]))
    np.testing.assert_allclose(energies, finished["bands"]["energies_eV"], atol=1e-10)
    np.testing.assert_allclose(model.cell_A, np.diag([3, 3, 10]))
    with pytest.raises(ValueError, match="shape"):
        model.bands([0.1, 0.2])


@pytest.mark.long
def test_plot_redraws_every_figure(finished, capsys):
    assert main(["plot", str(finished["folder"]), "--format", "pdf", "--width", "12", "--window", "-3", "3"]) == 0
    paths = capsys.readouterr().out.split()
    assert len(paths) == 5 and all(Path(path).read_bytes().startswith(b"%PDF") for path in paths)


def test_interface_raises_what_the_command_would_print(tmp_path, capsys):
    with pytest.raises(mlsmwf_hpc.InputError, match="Did you mean 'orbitals'"):
        mlsmwf_hpc.run(write_deck(tmp_path, CHAIN), tmp_path / "out", overrides={"source.orbital": 1})
    with pytest.raises(mlsmwf_hpc.InputError, match=r"model.h5: No such file"):
        mlsmwf_hpc.load_model(tmp_path)
    assert main(["plot", str(tmp_path)]) == 2
    assert "results.json: No such file" in capsys.readouterr().err


def test_launcher_of_another_mpi_is_reported(tmp_path):
    """As each of the processes sees it that a plain `srun -n 4` starts."""
    command = [sys.executable, "-m", "mlsmwf_hpc", "run", write_deck(tmp_path, CHAIN), "--output", tmp_path / "out"]
    process = subprocess.run(command, env=ENVIRONMENT | {"SLURM_STEP_NUM_TASKS": "4"}, capture_output=True, text=True)
    assert (process.returncode, process.stderr.count("started 4 processes, but MPI sees one")) == (1, 1)
    assert not (tmp_path / "out").exists()
