"""The average over j, the names of functionals, and the cutoff that a file needs."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.spin import Spin
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.first_deck.choices import find_species
from mlsmwf_hpc.formats.upf import RadialFunction, read_upf
from mlsmwf_hpc.formats.upf.functionals import supported_functional
from mlsmwf_hpc.planewave.projectors import NonlocalPotential
from mlsmwf_hpc.planewave.pseudo_atom import TOLERATED_ERROR, PseudoAtom, advised_cutoff
from mlsmwf_hpc.planewave.radial import bessel_transform
from mlsmwf_hpc.planewave.spin_average import without_spin_orbit
from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER
from mlsmwf_hpc.units import RYDBERG
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import EXAMPLES, NICKEL, SILICON, changed, write_deck
from tests.helpers.samples import version1_text

RELATIVISTIC, SCALAR = (read_upf(BUILTIN_FOLDER / name) for name in ("Ni.rel-pz-nc.upf", "Ni.pz-nc.upf"))


def test_average_is_the_trace_over_spin_for_projectors_of_any_shape_and_sign():
    rng, size = np.random.default_rng(0), 2 * len(RELATIVISTIC.projectors) - 1
    shaped = [
        replace(own, values=own.values * np.cos(rng.uniform(1, 4) * SCALAR.radii))
        for own in RELATIVISTIC.projectors * 2
    ]
    couplings = rng.normal(size=(size, size))
    pseudo = replace(RELATIVISTIC, projectors=tuple(shaped[:size]), couplings=couplings + couplings.T)
    crystal, waves = Crystal(Lattice(6 * np.eye(3)), ("Ni",), np.zeros((1, 3)), np.zeros(1)), rng.normal(size=(9, 3))

    def matrix(own, spin):
        potential, states = NonlocalPotential(crystal, {"Ni": own}, spin, 4.0), np.eye(9 * spin.components)
        applied = potential.apply(potential.projectors(waves), states.reshape(-1, spin.components, 9))
        return np.einsum("sasb->ab", applied.reshape(spin.components, 9, spin.components, 9)) / spin.components

    expected = matrix(pseudo, Spin(2, np.array([0, 0, 1.0])))
    assert np.abs(expected).max() > 1e-3
    np.testing.assert_allclose(matrix(without_spin_orbit(pseudo), Spin(1, None)), expected, atol=1e-12)


def test_averaged_orbitals_are_those_of_the_scalar_file():
    averaged = without_spin_orbit(RELATIVISTIC).orbitals
    assert [own.angular_momentum for own in averaged] == [own.angular_momentum for own in SCALAR.orbitals]
    for own, scalar in zip(averaged, SCALAR.orbitals, strict=True):
        np.testing.assert_allclose(own.values, scalar.values, atol=1e-3)


def test_free_atom_has_the_levels_that_ld1_found_with_all_electrons():
    atom = PseudoAtom(SCALAR)
    levels = [atom.levels(ell)[0] / RYDBERG for ell in range(3)]
    np.testing.assert_allclose(levels, [-0.649480, -0.291957, -0.812299], atol=1e-3)


@pytest.mark.parametrize(
    ("changes", "is_averaged"),
    [
        ({}, False),
        ({"source.spin": "collinear", "source.pseudopotentials.Ni": "builtin:Ni.pz-nc.upf"}, False),
        ({"source.spin": "collinear"}, True),
        ({"source.spin_orbit": False}, True),
        ({"source.scf.spin_orbit": False}, True),
    ],
)
def test_only_averaged_runs_lose_their_released_checkpoints(tmp_path, changes, is_averaged):
    """The released inputs were the structure, the source and the moments."""
    assert len(read_problem(write_deck(tmp_path, changed(NICKEL, changes))).scf_stage().inputs) == 3 + is_averaged


def test_names_of_functionals():
    names = {
        "PZ": "PZ; lda; SLA-PZ-NOGX-NOGC; SLA PZ NOGX NOGC NONE; XC-001I-001I-000I-000I-000I-000I; XC-001L-009L",
        "PW92": "PW; SLA PW NOGX NOGC; XC-001L-012L-000I-000I-000I-000I; LDA_X+LDA_C_PW",
        "VWN": "VWN; SLA VWN; XC-001L-007L",
        "PBE": "PBE; SLA PW PBE PBE; sla+pw+pbx+pbc; PBC PBX PW SLA; SLA PW PBX PBC PBE; GGA_X_PBE GGA_C_PBE; "
        "XC-000I-000I-101L-130L-000I-000I; xc-000i-000i-101l-130l; XC-001I-004I-003I-004I; XC-001I-000I-003I-130L",
        "PBEsol": "PBEsol; SLA PW PSX PSC; XC-000I-000I-116L-133L-000I-000I",
        None: "SLA PW PBX PBC VDW1; SLA PW PBX PBC VV10; SLA PW NOGX NOGC TPSS; SLA PZ NOGX NOGC VDW2; PBE0; HSE; "
        "PB0X PW PB0X PBC; SCAN; REVPBE; RPBE; PW91; PBE-AH; VWN-RPA; SLA PW PBX; SLA PW PBE NOGC; SLA PZ PBE PBE; "
        "SLA PW PSX PBC; NOX PZ; XC-000I-000I-101L-130L-263L-267L; XC-000I-000I-101L; XC-001I-004I-101L-130L; "
        "XC-000I-000I-101I-130I; XC-001I-009I; XC-000I-000I-406L; XC; ",
    }
    for functional, spellings in names.items():
        for spelling in spellings.split(";"):
            assert supported_functional(spelling) == functional, spelling


def test_both_versions_read_the_whole_name(tmp_path):
    path = tmp_path / "Ni.upf"
    for text, old, comment in (
        ((BUILTIN_FOLDER / "Ni.pz-nc.upf").read_text(), '(?<=functional=")PZ', ""),
        (version1_text(RELATIVISTIC), "SLA  PZ   NOGX NOGC   PZ ", "   PBE "),
    ):
        path.write_text(re.sub(old, "XC-000I-000I-101L-130L-000I-000I" + comment, text))
        assert read_upf(path).functional == "PBE"
        path.write_text(re.sub(old, "SLA  PW   PBX  PBC   VDW1" + comment, text))
        with pytest.raises(InputError, match=r"Ni.upf:\d+: the functional SLA PW PBX PBC VDW1 is not"):
            read_upf(path)


def test_error_of_a_level_is_the_kinetic_energy_that_its_orbital_loses():
    (orbital,) = (own for own in SCALAR.orbitals if own.angular_momentum == 2)
    wavenumbers = np.arange(np.sqrt(60), 16, 0.02)
    transform = bessel_transform(SCALAR, SCALAR.radii * orbital.values, 2, 16)(wavenumbers)
    lost = 0.02 * np.sum(wavenumbers**4 / 2 * transform**2) / (2 * np.pi) ** 3
    assert PseudoAtom(SCALAR).level_error(60 * RYDBERG) == pytest.approx(lost, rel=0.25)


def test_nickel_warns_at_50_rydberg():
    (warning,) = read_problem(EXAMPLES / "ni_quick.yaml", ["source.cutoff=50 Ry"]).warnings
    assert re.search(r"50 Ry is too low for Ni.rel-pz-nc.upf.*Use 6\d Ry or more", warning)


def test_ghost_state_is_reported(tmp_path):
    """A short-ranged attractive projector binds a level under 3s, and leaves that nearly as it was."""
    silicon = read_upf(BUILTIN_FOLDER / "Si.pz-nc.upf")
    narrow = RadialFunction(silicon.radii * np.exp(-4 * silicon.radii**2), 0)
    couplings = block_diag(silicon.couplings, -200.0)
    haunted = replace(silicon, projectors=(*silicon.projectors, narrow), couplings=couplings)
    (tmp_path / "Si.upf").write_text(version1_text(haunted).replace("None", "0.0"))
    (warning,) = read_problem(write_deck(tmp_path, changed(SILICON, {"source.pseudopotentials.Si": "Si.upf"}))).warnings
    assert "spurious s level" in warning and PseudoAtom(silicon).ghost() is None


def test_need_is_known_without_orbitals():
    assert advised_cutoff(replace(SCALAR, orbitals=())) == advised_cutoff(SCALAR) <= 70 * RYDBERG


@pytest.mark.parametrize(("suggested", "warns"), [("0.0", False), ("16.4", False), ("4.0D1", True), ("***", False)])
def test_cutoff_below_the_suggested_one_warns(tmp_path, suggested, warns):
    text = re.sub('wfc_cutoff="[^"]*', f'wfc_cutoff="{suggested}', (BUILTIN_FOLDER / "Si.pz-nc.upf").read_text())
    (tmp_path / "Si.upf").write_text(text)
    deck = changed(SILICON, {"source.pseudopotentials.Si": "Si.upf", "source.cutoff": "16 Ry"})
    assert ["Use 40 Ry" in own for own in read_problem(write_deck(tmp_path, deck)).warnings] == [True] * warns


@pytest.mark.parametrize("name", ["ni_quick", "ni_export", "fe_lda", "k_three_poles", "si_table"])
def test_examples_have_enough_plane_waves(name):
    assert read_problem(EXAMPLES / f"{name}.yaml").warnings == ()


def test_first_deck_takes_a_scalar_file_where_it_has_no_spinors(tmp_path, monkeypatch):
    monkeypatch.delenv("ESPRESSO_PSEUDO", raising=False)
    for folder, name in (("full", RELATIVISTIC.name), ("scalar", SCALAR.name)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "Ni.upf").symlink_to(BUILTIN_FOLDER / name)

    def is_relativistic(elements, places, is_magnetic):
        species = find_species(elements, [tmp_path / place for place in places], is_magnetic)["Ni"]
        assert PseudoAtom(species.pseudo).level_error(species.cutoff * RYDBERG) < TOLERATED_ERROR
        return species.pseudo.has_spin_orbit

    assert is_relativistic(["Ni"], [], True) and not is_relativistic(["Ni"], [], False)
    assert not is_relativistic(["Ni", "Si"], [], True)  # Si has no relativistic file.
    assert not is_relativistic(["Ni"], ["full", "scalar"], False)
    assert is_relativistic(["Ni"], ["full"], False) and is_relativistic(["Ni"], ["full/Ni.upf", "scalar"], False)
