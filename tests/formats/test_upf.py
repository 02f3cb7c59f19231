"""Reading UPF pseudopotentials: dialects, faults, and files that cannot be used."""

import gzip
import re

import numpy as np
import pytest

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.upf import read_upf
from mlsmwf_hpc.planewave.radial import radial_integral
from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import NICKEL as NICKEL_DECK
from tests.helpers.decks import SILICON, changed, run_here, write_deck
from tests.helpers.samples import version1_text

NICKEL = BUILTIN_FOLDER / "Ni.rel-pz-nc.upf"


def test_orbitals_are_normalised_and_the_tail_is_coulombic():
    pseudo = read_upf(NICKEL)
    assert [(p.angular_momentum, p.total_angular_momentum) for p in pseudo.projectors] == [
        (1, 0.5), (1, 1.5), (2, 1.5), (2, 2.5)
    ]  # fmt: skip
    for orbital in pseudo.orbitals:
        assert radial_integral(pseudo, orbital.values**2, len(pseudo.radii)) == pytest.approx(1, abs=1e-4)
    far = np.searchsorted(pseudo.radii, 8)
    assert pseudo.local[far] * pseudo.radii[far] == pytest.approx(-10, abs=1e-4)


@pytest.mark.parametrize(
    "rewrite",
    [
        gzip.compress,
        lambda text: b'<?xml version="1.0"?>\n' + text.replace(b"@input", b"&input caf\xe9 <PP_R>"),
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: re.sub(rb"<(PP_R|PP_RAB|PP_LOCAL|PP_NLCC|PP_DIJ) [^>]*>", rb"<\1>", text),
        lambda text: version1_text(read_upf(NICKEL)).encode(),
        lambda text: text.replace(b"E-0", b"D-0"),
        lambda text: text.replace(b'"true"', b'".T."').replace(b'"PZ"', b'" SLA  PZ   NOGX NOGC"'),
    ],
)
def test_dialects_give_the_same_numbers(tmp_path, rewrite):
    path = tmp_path / "Ni.upf"
    path.write_bytes(rewrite(NICKEL.read_bytes()))
    found, expected = read_upf(path), read_upf(NICKEL)
    assert found.has_spin_orbit
    np.testing.assert_array_equal(found.core_density, expected.core_density)
    np.testing.assert_array_equal(found.couplings, expected.couplings)
    for own, other in zip(
        (*found.projectors, *found.orbitals), (*expected.projectors, *expected.orbitals), strict=True
    ):
        assert (own.angular_momentum, own.total_angular_momentum) == (
            other.angular_momentum,
            other.total_angular_momentum,
        )
        np.testing.assert_array_equal(own.values[: found.projector_points], other.values[: expected.projector_points])


def test_twelve_projectors_and_no_wavefunctions_give_the_same_crystal(tmp_path):
    """Each projector is split into six equal parts."""
    text = (BUILTIN_FOLDER / "Si.pz-nc.upf").read_text()
    betas = re.findall(r"<PP_BETA\.\d.*?</PP_BETA\.\d>", text, re.DOTALL)
    copies = "\n".join(re.sub(r"PP_BETA\.\d", f"PP_BETA.{n + 1}", betas[n // 6]) for n in range(12))
    couplings = np.diag(read_upf(BUILTIN_FOLDER / "Si.pz-nc.upf").couplings.diagonal().repeat(6) / 3)
    block = f"<PP_NONLOCAL>{copies}<PP_DIJ>{' '.join(map(str, couplings.ravel()))}</PP_DIJ></PP_NONLOCAL>"
    text = re.sub(r"<PP_NONLOCAL>.*</PP_PSWFC>", block, text, flags=re.DOTALL)
    (tmp_path / "Si.upf").write_text(re.sub(r'_wfc="\d', '_wfc="0', text.replace('_proj="2', '_proj="12')))
    split = run_here(tmp_path, changed(SILICON, {"source.pseudopotentials.Si": "Si.upf"}))
    assert split["scf"]["free_energy_eV"] == pytest.approx(
        run_here(tmp_path, SILICON)["scf"]["free_energy_eV"], abs=1e-7
    )


def test_fault_names_its_line(tmp_path):
    lines = NICKEL.read_text().split("\n")
    lines[999] = "1.0 two 3.0 4.0"
    (tmp_path / "Ni.upf").write_text("\n".join(lines))
    with pytest.raises(InputError, match=r"Ni.upf:1000: .*holds two"):
        read_upf(tmp_path / "Ni.upf")


def test_files_of_two_functionals_are_refused_and_a_gradient_is_dropped_with_a_notice(tmp_path):
    (tmp_path / "Ni.upf").write_text(NICKEL.read_text().replace('functional="PZ"', 'functional="SLA PW PBX PBC"'))
    deck = changed(NICKEL_DECK, {"source.pseudopotentials.Ni": "Ni.upf", "moments.poles": 2, "moments.potential.d2": 9})
    assert "no gradient correction" in read_problem(write_deck(tmp_path, deck)).notices[0]
    deck["structure"]["atoms"].append({"element": "Fe", "position": [0.5, 0.5, 0.5]})
    with pytest.raises(InputError, match=r"Ni.upf has PBE, Fe.rel-pz-nc.upf has PZ"):
        read_problem(write_deck(tmp_path, changed(deck, {"source.pseudopotentials.Fe": "builtin:Fe.rel-pz-nc.upf"})))


def test_relativistic_file_without_spinors_is_averaged_with_a_notice(tmp_path):
    problem = read_problem(write_deck(tmp_path, changed(NICKEL_DECK, {"source.spin": "collinear"})))
    assert [beta.angular_momentum for beta in problem.system.pseudos["Ni"].projectors] == [1, 1, 2, 2]
    assert "averaged over j" in problem.notices[0]


@pytest.mark.parametrize(
    ("rewrite", "cause"),
    [
        (lambda text: text.replace('is_ultrasoft="false"', 'is_ultrasoft="true"'), "ultrasoft"),
        (lambda text: text.replace('is_paw="false"', 'is_paw="T"'), "PAW"),
        (lambda text: text.replace('functional="PZ"', 'functional="BLYP"'), "functional BLYP"),
        (lambda text: re.sub(r"(<PP_LOCAL[^>]*>\s*)\S+", r"\1inf", text), "PP_LOCAL> holds inf"),
        (lambda text: re.sub(r"(<PP_LOCAL[^>]*>\s*)\S+", r"\1", text), "1194 numbers"),
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: text.replace('jjj="1.5', 'jjj="3.5'), "l = 1 but j = 3.5"),
        (lambda text: "hello", "not UPF"),
    ],
)
def test_unusable_files_are_refused_by_name(tmp_path, rewrite, cause):
    path = tmp_path / "Ni.upf"
    path.write_text(rewrite(NICKEL.read_text()))
    with pytest.raises(InputError, match=rf"Ni.upf:\d+: .*{cause}"):
        read_upf(path)
