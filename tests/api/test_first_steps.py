"""Structure files, `mlsmwf init`, `mlsmwf plot` and the Python interface."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mlsmwf_hpc
from mlsmwf_hpc.cli import main
from mlsmwf_hpc.crystal.path import standard_segments
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.structures import read_structure
from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER
from mlsmwf_hpc.units import ANGSTROM
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import CHAIN, EXAMPLES, NICKEL, SILICON, changed, run_here, write_deck
from tests.helpers.environment import ENVIRONMENT

CIF = """data_x
_symmetry_space_group_name_H-M '{group}'
_cell_length_a {a}
_cell_length_b {a}
_cell_length_c {c}
_cell_angle_alpha 90
_cell_angle_beta 90
_cell_angle_gamma {gamma}
loop_
_atom_site_type_symbol
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
_atom_site_occupancy
{site}
"""
DIAMOND = CIF.format(group="F d -3 m", a=5.43, c=5.43, gamma=90, site="Si 0 0 0 1")
HEXAGONAL = CIF.format(group="P 63/m m c", a=2.5, c=4.1, gamma=120, site="Ni 0.333 0.667 0.25 1")
POSCAR = "iron\n2.87\n1 0 0\n0 1 0\n0 0 1\nFe\n2\nDirect\n0 0 0\n0.5 0.5 0.5\n"
PW = """&control
/
&SYSTEM
 {lattice}, nat=2, ntyp=2, starting_magnetization(1)=0.5, starting_magnetization(2)=-0.5
/
ATOMIC_SPECIES
Fe1 55.8 Fe.upf
Fe2 55.8 Fe.upf
ATOMIC_POSITIONS crystal
Fe1 0 0 0
Fe2 0.5 0.5 0.5
"""
WITHOUT_MPI = "import atexit, os, sys; atexit.register(lambda: 'mpi4py' in sys.modules and os._exit(99))\n"


def structure(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def test_rounded_cif_keeps_its_symmetry(tmp_path):
    structure(tmp_path, "a.cif", HEXAGONAL)
    deck = changed(NICKEL, {"structure": {"file": "a.cif", "moments": {"Ni": 1}}, "moments.basis_states": 40})
    problem = read_problem(write_deck(tmp_path, deck))
    assert len(problem.header.symmetry) == 24
    assert problem.header.crystal.moments.tolist() == [1, 1]


def test_structure_file_gives_the_crystal_of_the_written_deck(tmp_path):
    rows = "\n".join(" ".join(str(x / ANGSTROM) for x in row) for row in SILICON["structure"]["cell"])
    (tmp_path / "POSCAR").write_text(f"Si\n1\n{rows}\nSi\n2\nDirect\n0 0 0\n.25 .25 .25\n", encoding="utf-16")
    from_file = run_here(tmp_path / "file", changed(SILICON, {"structure": {"file": "../POSCAR"}}))["scf"]
    assert from_file["free_energy_eV"] == pytest.approx(run_here(tmp_path, SILICON)["scf"]["free_energy_eV"], abs=1e-6)


@pytest.mark.parametrize(
    ("lattice", "lengths", "cosines"),
    [
        ("ibrav=1, A=4", [4] * 3, [0, 0, 0]),
        ("ibrav=2, celldm(1)=10", [5.291772 / 2**0.5] * 3, [0.5, 0.5, 0.5]),
        ("ibrav=3, A=6", [27**0.5] * 3, [1 / 3, -1 / 3, 1 / 3]),
        ("ibrav=4 celldm(1)=10,0,2 ! a/b\n", [5.291772, 5.291772, 10.583544], [0, 0, -0.5]),
        ("ibrav=4, A=4, C=7", [4, 4, 7], [0, 0, -0.5]),
        ("ibrav=5, celldm(1)=10, celldm(4)=0.3", [5.291772] * 3, [0.3, 0.3, 0.3]),
        ("ibrav=7, A=4, C=8", [24**0.5] * 3, [1 / 3, 2 / 3, 2 / 3]),
        ("ibrav=-12, A=4, B=5, C=6, cosAC=0.2", [4, 5, 6], [0, 0.2, 0]),
        ("ibrav=14, A=4, B=5, C=6, cosBC=0.1, cosAC=0.2, cosAB=0.3", [4, 5, 6], [0.1, 0.2, 0.3]),
    ],
)
def test_input_of_pw_with_a_bravais_lattice_and_two_species_of_iron(tmp_path, lattice, lengths, cosines):
    crystal = read_structure(structure(tmp_path, "fe.scf.in", PW.format(lattice=lattice)))
    found = np.linalg.norm(crystal.lattice.vectors, axis=1)
    unit = crystal.lattice.vectors / found[:, None]
    np.testing.assert_allclose(found / ANGSTROM, lengths, atol=1e-5)
    np.testing.assert_allclose((unit @ unit.T)[[1, 0, 0], [2, 2, 1]], cosines, atol=1e-9)
    assert crystal.moments[0] == -crystal.moments[1] > 0


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.cif", DIAMOND.replace("0 0 0 1", "0 0 0 0.5"), "partly occupied"),
        ("a.in", PW.format(lattice="ibrav=1, A=4, noncolin=T, angle1(2)=120"), "do not lie along one axis"),
        ("a.in", PW.format(lattice="ibrav=1, A=4").replace("Fe2 0.5", "Fe2 x"), "line 11: expected three numbers"),
        ("POSCAR", POSCAR[:40], "cannot be read as a crystal"),
        ("a.xyz", "1\n\nH 0 0 0\n", "no cell"),
        ("a.in", PW.format(lattice="ibrav=15, A=4"), "no ibrav = 15"),
    ],
)
def test_unusable_structure_is_refused_by_name(tmp_path, name, text, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_structure(structure(tmp_path, name, text))


@pytest.mark.parametrize(
    "moments", ["starting_magnetization=.5,-.5", "noncolin=T starting_magnetization=2d0, 2 angle1( 2)=180"]
)
def test_antiferromagnet_of_pw_stays_one(tmp_path, moments):
    text = re.sub("starting_m.*", moments, PW.format(lattice="ibrav=1, A=4")).replace("0.5 0.5 0.5", "1/2 1-1/2 05.d-1")
    crystal = read_structure(structure(tmp_path, "fe.in", text))
    assert crystal.moments[0] == -crystal.moments[1] > 0
    np.testing.assert_allclose(crystal.positions[1], 0.5)


def test_path_of_a_layer_stays_in_its_plane(tmp_path):
    segments = standard_segments(read_structure(structure(tmp_path, "a.cif", HEXAGONAL)), (True, True, False))
    assert [start[0] + end[0] for start, end in segments] == ["ΓM", "MK", "KΓ"]


def test_first_deck_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["init", str(structure(tmp_path, "si.cif", DIAMOND))]) == 0
    coarse = {"source.cutoff": "10 Ry", "source.scf.mesh": [2, 2, 2], "wannier.mesh": (3, 3, 3), "properties.dos": None}
    results = mlsmwf_hpc.run("si.yaml", overrides=coarse | {"wannier.check_points": np.int64(2)}, quiet=True)
    assert results["wannier"]["functions"] == 8 and results["bands"]["labels"][0] == "Γ"
    assert (tmp_path / "si_output" / "bands.png").exists()


def test_first_deck_of_a_magnet_needs_no_mpi_and_overwrites_nothing(tmp_path):
    program = WITHOUT_MPI + "from mlsmwf_hpc.cli import main; sys.exit(main(['init', 'POSCAR', '--output', 'fe.yaml']))"
    structure(tmp_path, "POSCAR", POSCAR)
    assert [subprocess.run([sys.executable, "-c", program], cwd=tmp_path).returncode for _ in range(2)] == [0, 2]
    problem = read_problem(tmp_path / "fe.yaml")
    assert (problem.header.spin, problem.header.functions, problem.notices) == ("spinor", 18, [])


def test_first_deck_takes_the_users_pseudopotentials_or_asks_for_them(tmp_path, capsys):
    cif, deck = structure(tmp_path, "a.cif", DIAMOND.replace("Si 0", "Ge 0")), tmp_path / "a.yaml"
    assert main(["init", str(cif), "--output", str(deck)]) == 2
    assert "no usable pseudopotential for Ge" in capsys.readouterr().err
    (tmp_path / "my files").mkdir()
    (tmp_path / "my files" / "Ge_x.UPF").write_text(
        (BUILTIN_FOLDER / "Si.pz-nc.upf").read_text().replace('"Si"', '"Ge"')
    )
    assert main(["init", str(cif), "--output", str(deck), "--pseudopotentials", str(tmp_path / "my files")]) == 0
    assert '"my files/Ge_x.UPF"' in deck.read_text() and read_problem(deck).header.functions == 8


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
