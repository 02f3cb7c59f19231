"""What a deck is told of its pseudopotentials: too low a cutoff, ghost states, and the average over j."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

from mlsmwf_hpc.formats.upf import RadialFunction, read_upf
from mlsmwf_hpc.planewave.pseudo_atom import PseudoAtom
from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import EXAMPLES, NICKEL, SILICON, changed, write_deck
from tests.helpers.samples import version1_text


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


@pytest.mark.parametrize(("suggested", "warns"), [("0.0", False), ("16.4", False), ("4.0D1", True), ("***", False)])
def test_cutoff_below_the_suggested_one_warns(tmp_path, suggested, warns):
    text = re.sub('wfc_cutoff="[^"]*', f'wfc_cutoff="{suggested}', (BUILTIN_FOLDER / "Si.pz-nc.upf").read_text())
    (tmp_path / "Si.upf").write_text(text)
    deck = changed(SILICON, {"source.pseudopotentials.Si": "Si.upf", "source.cutoff": "16 Ry"})
    assert ["Use 40 Ry" in own for own in read_problem(write_deck(tmp_path, deck)).warnings] == [True] * warns


@pytest.mark.parametrize("name", ["ni_quick", "ni_export", "fe_lda", "k_three_poles", "si_table"])
def test_examples_have_enough_plane_waves(name):
    assert read_problem(EXAMPLES / f"{name}.yaml").warnings == ()
