"""Hoppings that do not fit their replicas, their cell or their positions, and two files for two spins."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.units import ANGSTROM, EV
from mlsmwf_hpc.workflow.plan import plan_stages
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import changed, run_here, write_deck
from tests.helpers.models import bloch_matrices, chern_number, haldane, random_model, tight_binding
from tests.helpers.samples import hopping_file

LATTICE = haldane(1.0).lattice
SITES = np.array([[1 / 3, 1 / 3, 0], [2 / 3, 2 / 3, 0]])
STAMP = "written on  3Mar2024 at 10:00:00"
AHC = {"ahc": {"mesh": [12, 12, 1], "temperature": 0.1}}


def deck_for(name, sites=SITES, lattice=LATTICE, **source):
    deck = {"source": {"kind": "tight_binding", "file": name, "fermi_energy": 1.3, **source}, "properties": AHC}
    if "_tb" in str(name):
        return deck
    return changed(
        deck, {"structure": {"unit": "bohr", "cell": lattice.vectors.tolist()}, "source.orbitals": sites.tolist()}
    )


def problem_of(folder, deck):
    return read_problem(write_deck(folder, deck))


def nearest_shifts(vector, lattice, mesh):
    shifts = np.array(list(product(range(-2, 3), range(-2, 3), [0]))) * mesh
    lengths = np.linalg.norm((vector + shifts) @ lattice.vectors, axis=1)
    return shifts[lengths < lengths.min() + 1e-6]


def write_as_wannier90(folder, sites=SITES, lattice=LATTICE, mesh=(4, 4, 1), heading=STAMP):
    """a_hr.dat and a_wsvec.dat of hoppings that decay with distance."""
    cells = [(x, y, 0) for x, y in product(range(-4, 5), repeat=2)]
    cells = [cell for cell in cells if not nearest_shifts(cell, lattice, mesh).any(axis=1).all()]
    hoppings = [f" {STAMP}\n2\n{len(cells)}", *(str(len(nearest_shifts(cell, lattice, mesh))) for cell in cells)]
    replicas = [f"## {heading} with use_ws_distance=.true."]
    for cell, m, n in product(cells, range(2), range(2)):
        shifts, name = (
            nearest_shifts(cell + sites[n] - sites[m], lattice, mesh),
            "{} {} {} {} {}".format(*cell, m + 1, n + 1),
        )
        length = np.linalg.norm((cell + shifts[0] + sites[n] - sites[m]) @ lattice.vectors)
        hoppings.append(f"{name} {-4 * np.exp(-length / 2):.6f} 0.000000")
        replicas += [name, str(len(shifts)), *("{} {} {}".format(*shift) for shift in shifts)]
    folder.mkdir(exist_ok=True)
    for name, lines in (("a_hr.dat", hoppings), ("a_wsvec.dat", replicas)):
        (folder / name).write_text("\n".join(lines) + "\n")


def with_replicas_of(folder, **other):
    write_as_wannier90(folder)
    write_as_wannier90(folder / "other", **other)
    (folder / "other" / "a_wsvec.dat").replace(folder / "a_wsvec.dat")


def test_files_of_one_run_pass_with_a_rounded_cell_and_rough_positions(tmp_path):
    write_as_wannier90(tmp_path)
    rounded = Lattice(np.round(LATTICE.vectors, 1))
    assert problem_of(tmp_path, deck_for("a_hr.dat", SITES.round(1) + 3.2, rounded)).warnings == ()


@pytest.mark.parametrize(
    ("other", "message"),
    [({"sites": SITES[::-1]}, "made for other centres"), ({"heading": STAMP.replace("Mar", "Feb")}, "different runs")],
)
def test_replicas_of_another_run_are_reported(tmp_path, other, message):
    with_replicas_of(tmp_path, **other)
    (warning,) = problem_of(tmp_path, deck_for("a_hr.dat")).warnings
    assert "a_wsvec.dat" in warning and message in warning


@pytest.mark.parametrize(
    "other", [{"mesh": (3, 3, 1)}, {"mesh": (5, 5, 1)}, {"lattice": Lattice(np.diag([5.0, 5, 20]))}]
)
def test_replicas_of_another_mesh_or_cell_are_refused(tmp_path, other):
    with_replicas_of(tmp_path, **other)
    with pytest.raises(InputError, match=r"a_wsvec\.dat:\d+: .*another run"):
        problem_of(tmp_path, deck_for("a_hr.dat"))


def test_shift_that_is_no_vector_of_the_supercell_is_refused(tmp_path):
    write_as_wannier90(tmp_path)
    path = tmp_path / "a_wsvec.dat"
    path.write_text(path.read_text().replace("\n4 0 0\n", "\n3 0 0\n"))
    with pytest.raises(InputError, match="no vectors of the supercell"):
        problem_of(tmp_path, deck_for("a_hr.dat"))


def test_cell_with_another_angle_is_reported(tmp_path):
    write_as_wannier90(tmp_path)
    obtuse = Lattice(np.array([[1, 0, 0], [-1, 1, 0], [0, 0, 1]]) @ LATTICE.vectors)
    (warning,) = problem_of(tmp_path, deck_for("a_hr.dat", lattice=obtuse)).warnings
    assert "structure.cell" in warning and "another cell" in warning


def test_replicas_that_are_folded_in_are_not_applied(tmp_path):
    write_as_wannier90(tmp_path, heading=f"{STAMP} write_ndegen_applied=.true.")
    with pytest.raises(InputError, match=r"has degeneracies\. It may be of another run"):
        problem_of(tmp_path, deck_for("a_hr.dat"))
    (tmp_path / "a_hr.dat").write_text(hopping_file(haldane(1.0), with_cell=False).replace("a model", STAMP))
    problem = problem_of(tmp_path, deck_for("a_hr.dat"))
    np.testing.assert_allclose(problem.hoppings.hamiltonian, haldane(1.0).hamiltonian, atol=1e-14)
    assert problem.warnings == () and not any("no _wsvec" in notice for notice in problem.notices)


def buckled_layer(heights, heading=STAMP):
    """The text of a _tb.dat with the nine R vectors of a 3×3×1 mesh."""
    model = haldane(1.0)
    hoppings = {tuple(cell): matrix / 2 for cell, matrix in zip(model.cells, model.hamiltonian, strict=True)}
    hoppings[0, 0, 0] *= 1.4
    sites = np.column_stack([SITES[:, :2], heights])
    return hopping_file(tight_binding(LATTICE, sites, hoppings | {(1, 1, 0): np.zeros((2, 2))})).replace(
        "a model", heading
    )


def test_centre_written_across_the_vacuum_is_moved_back(tmp_path):
    results = []
    for name, heights in (("near", [-0.04, 0.04]), ("split", [0.46, -0.46])):
        (tmp_path / f"{name}_tb.dat").write_text(buckled_layer(heights))
        results.append(run_here(tmp_path / name, deck_for(f"../{name}_tb.dat")))
    near, split = (own["ahc"]["sigma_S_per_cm"] for own in results)
    assert abs(near[0]) > 1
    np.testing.assert_allclose(split, near, atol=1e-8)
    assert ["moved back" in own["log"] for own in results] == [False, True]


def test_positions_of_other_writers_are_kept_and_reported(tmp_path):
    (tmp_path / "a_tb.dat").write_text(buckled_layer([0.46, -0.46], "typed"))
    problem = problem_of(tmp_path, deck_for("a_tb.dat"))
    assert problem.hoppings.centres[1, 2] / ANGSTROM == pytest.approx(-4.6)
    assert "function 2 by [0, 0, 1]" in problem.warnings[0]


def test_centre_that_jumps_between_k_points_is_reported(tmp_path):
    model = haldane(1.0)
    model.position[[0, -1], 2, 0, 0] = 3 * ANGSTROM
    (tmp_path / "a_tb.dat").write_text(hopping_file(model).replace("a model", STAMP))
    assert "orbital 1 varies by 4.2 Å" in problem_of(tmp_path, deck_for("a_tb.dat")).warnings[0]


def test_orbital_given_in_another_cell_is_reported(tmp_path):
    (tmp_path / "a_hr.dat").write_text(hopping_file(haldane(1.0), with_cell=False))
    (warning,) = problem_of(tmp_path, deck_for("a_hr.dat", SITES - [[0, 0, 0], [1, 0, 0]])).warnings
    assert "source.orbitals" in warning and "function 2 by [1, 0, 0]" in warning


def test_moving_the_origin_moves_the_centres_and_nothing_else(tmp_path):
    model, shift = random_model(np.random.default_rng(1), 4, 0.05), np.array([31.0, -7.3, 2.9])
    source = {"spin": "spinor", "magnetization_axis": [1, 2, 3], "fermi_energy": 13}
    mesh = {"mesh": [3, 3, 3], "temperature": 0.3}
    results = []
    for name, centres in (("a", model.centres), ("b", model.centres + shift)):
        (tmp_path / f"{name}_tb.dat").write_text(hopping_file(replace(model, centres=centres)))
        deck = deck_for(f"../{name}_tb.dat", **source) | {"properties": {"ahc": mesh, "spin_hall": mesh}}
        results.append(run_here(tmp_path / name, deck))
    for name in ("ahc", "spin_hall"):
        np.testing.assert_allclose(results[1][name]["sigma_S_per_cm"], results[0][name]["sigma_S_per_cm"], atol=1e-6)


def write_channels(folder, kind="hr"):
    """The ↓ channel has the opposite flux, lies higher, and has its own R vectors and centres."""
    up, bare = haldane(np.pi / 2), haldane(-np.pi / 2)
    hoppings = {tuple(cell): matrix / 2 for cell, matrix in zip(bare.cells, bare.hamiltonian, strict=True)}
    hoppings[0, 0, 0] += 1.75 * EV * np.eye(2)
    down = tight_binding(LATTICE, SITES + 0.01, hoppings | {(2, 0, 0): 0.02 * EV * np.eye(2)})
    for name, model in (("up", up), ("dn", down)):
        (folder / f"w.{name}_{kind}.dat").write_text(hopping_file(model, with_cell=kind == "tb"))
    return up, down


@pytest.mark.parametrize("kind", ["hr", "tb"])
def test_two_channels_are_filled_to_one_fermi_level(tmp_path, kind):
    channels = write_channels(tmp_path, kind)
    deck = deck_for([f"w.up_{kind}.dat", f"w.dn_{kind}.dat"], electrons=2, scf={"mesh": [12, 12, 1], "smearing": 0.1})
    results = run_here(tmp_path, changed(deck, {"source.fermi_energy": None, "properties": None}))
    points = np.indices((12, 12, 1)).reshape(3, -1).T / 12
    levels = [np.linalg.eigvalsh(bloch_matrices(own, own.hamiltonian, points)) / EV for own in channels]
    up, down = np.sum(1 / (1 + np.exp((np.array(levels) - results["scf"]["fermi_energy_eV"]) / 0.1)), axis=(1, 2)) / 144
    assert [up + down, up - down] == pytest.approx([2, results["scf"]["moment_muB"]], abs=1e-8)
    assert up - down > 0.5 and results["warnings"] == []


def test_each_channel_counts_once_in_the_hall_conductivity(tmp_path):
    up, _ = write_channels(tmp_path)
    deck = deck_for(["w.up_hr.dat", "w.dn_hr.dat"], fermi_energy=0) | {"properties": {"ahc": {"mesh": [24, 24, 1]}}}
    assert run_here(tmp_path, deck)["ahc"]["sigma_S_per_cm"][2] == pytest.approx(-chern_number(up) * 387.40, abs=0.01)


def test_channels_in_another_order_are_another_model(tmp_path):
    write_channels(tmp_path)
    names = ["w.up_hr.dat", "w.dn_hr.dat"]
    right, swapped = (problem_of(tmp_path, deck_for(files)) for files in (names, names[::-1]))
    assert plan_stages(right)["ahc"].fingerprint != plan_stages(swapped)["ahc"].fingerprint
    assert "by their names the files are ↓, ↑" in swapped.warnings[0]
    assert "[UP, DOWN]" in problem_of(tmp_path, deck_for(names[0], spin="collinear")).warnings[0]
    assert "alike" in problem_of(tmp_path, deck_for(names[:1] * 2)).warnings[0]


@pytest.mark.parametrize(
    ("down", "changes", "message"),
    [
        (haldane(1.0, copies=2), {}, "equally many orbitals"),
        (replace(haldane(1.0), lattice=Lattice(1.1 * LATTICE.vectors)), {}, "different cells"),
        (haldane(2.0), {"source.spin": "spinor"}, "Write 'collinear'"),
        (haldane(2.0), {"source.file": ["w.up_tb.dat"] * 3}, r"one file, or \[UP, DOWN\]"),
        (haldane(2.0), {"properties.anisotropy": {"mesh": [2, 2, 1], "to": [1, 0, 0]}}, "no spin-orbit coupling"),
    ],
)
def test_channels_that_do_not_belong_together_are_refused(tmp_path, down, changes, message):
    write_channels(tmp_path, "tb")
    (tmp_path / "w.dn_tb.dat").write_text(hopping_file(down))
    with pytest.raises(InputError, match=message):
        problem_of(tmp_path, changed(deck_for(["w.up_tb.dat", "w.dn_tb.dat"]), changes))


def test_file_with_a_cell_and_no_position_matrix_needs_the_orbitals(tmp_path):
    (tmp_path / "a_tb.dat").write_text("\n\n".join(hopping_file(haldane(1.0)).split("\n\n")[:8]) + "\n")
    with pytest.raises(InputError, match="ends before its position matrix"):
        problem_of(tmp_path, deck_for("a_tb.dat"))
    problem = problem_of(tmp_path, deck_for("a_tb.dat", orbitals=SITES.tolist()))
    np.testing.assert_allclose(problem.hoppings.centres, haldane(1.0).centres, atol=1e-12)


def test_hoppings_that_span_half_the_supercell_are_reported(tmp_path):
    """A centre on the wrong branch scatters its three bonds to three corners of the supercell."""
    hoppings = {cell: np.zeros((2, 2)) for cell in ((1, 0, 0), (0, 1, 0))}
    hoppings |= {cell: np.array([[0, -EV], [0, 0]]) for cell in ((3, 3, 0), (-6, 3, 0), (3, -6, 0))}
    (tmp_path / "a_tb.dat").write_text(hopping_file(tight_binding(LATTICE, SITES, hoppings)).replace("a model", STAMP))
    (warning,) = problem_of(tmp_path, deck_for("a_tb.dat")).warnings
    assert "wrong branch" in warning
