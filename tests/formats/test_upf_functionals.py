"""The names of functionals in both versions of UPF."""

import re

import pytest

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.upf import read_upf
from mlsmwf_hpc.formats.upf.functionals import supported_functional
from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER
from tests.helpers.pseudopotentials import RELATIVISTIC
from tests.helpers.samples import version1_text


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
