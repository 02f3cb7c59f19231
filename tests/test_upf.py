import gzip
import re

import numpy as np
import pytest

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.upf import read_upf
from mlsmwf_hpc.planewave.radial import radial_integral
from mlsmwf_hpc.workflow.kinds.planewave_input import BUILTIN_FOLDER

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


@pytest.mark.parametrize(
    ("rewrite", "cause"),
    [
        (lambda text: text.replace('is_ultrasoft="false"', 'is_ultrasoft="true"'), "ultrasoft"),
        (lambda text: text.replace('is_paw="false"', 'is_paw="T"'), "PAW"),
        (lambda text: text.replace('functional="PZ"', 'functional="BLYP"'), "functional BLYP"),
        (lambda text: re.sub(r"(<PP_LOCAL[^>]*>\s*)\S+", r"\1inf", text), "PP_LOCAL> holds inf"),
        (lambda text: re.sub(r"(<PP_LOCAL[^>]*>\s*)\S+", r"\1", text), "1194 numbers"),
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "hello", "not UPF"),
    ],
)
def test_unusable_files_are_refused_by_name(tmp_path, rewrite, cause):
    path = tmp_path / "Ni.upf"
    path.write_text(rewrite(NICKEL.read_text()))
    with pytest.raises(InputError, match=f"Ni.upf: .*{cause}"):
        read_upf(path)
