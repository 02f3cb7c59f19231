"""Which stages an edit of the deck makes stale."""

from dataclasses import replace
from pathlib import Path

import pytest

from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER
from mlsmwf_hpc.workflow.plan import plan_stages
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import PAPER, edited


def fingerprints(path):
    return {name: stage.fingerprint for name, stage in plan_stages(read_problem(path)).items()}


@pytest.fixture(scope="module")
def paper():
    return fingerprints(PAPER)


def test_example_is_the_reference_deck_of_the_paper(paper):
    assert paper == fingerprints(Path(__file__).with_name("nickel_of_the_paper.yaml"))


@pytest.mark.parametrize(
    ("old", "new", "redone"),
    [
        ("# the measured moment", "# a comment", ""),
        ("smearing: 0.005 Ry", "max_steps: 500", ""),
        ("properties:", "run: {walltime: 2 h}\nproperties:", ""),
        ("  projections:", "  check_points: 7\n  projections:", "direct model fermi_level bands dos ahc"),
        ("  projections:", "  replicas: false\n  projections:", "model fermi_level bands dos ahc"),
        ("  projections:", "  symmetry: false\n  projections:", "gauge model fermi_level bands dos ahc"),
        ("  projections:", "  max_steps: 9\n  projections:", "gauge model fermi_level bands dos ahc"),
        ("[144, 144, 144]", "[96, 96, 96]", "ahc"),
        ("4 eV]", "3 eV]", "gauge model fermi_level bands dos ahc"),
        ("[s, p, d]", "[s, d]", "overlaps gauge model fermi_level bands dos ahc"),
        ("d2: 20", "d2: 15", "scf overlaps gauge direct model fermi_level bands dos ahc"),
    ],
)
def test_an_edit_invalidates_only_the_stages_that_depend_on_it(tmp_path, paper, old, new, redone):
    before, after = paper, fingerprints(edited(tmp_path, old, new))
    assert [name for name in before if before[name] != after[name]] == redone.split()


def test_pseudopotentials_count_by_content(tmp_path, paper):
    path, content = (
        edited(tmp_path, "builtin:Ni.rel-pz-nc.upf", "my.upf"),
        (BUILTIN_FOLDER / "Ni.rel-pz-nc.upf").read_text(),
    )
    (tmp_path / "my.upf").write_text(content)
    assert fingerprints(path) == paper
    (tmp_path / "my.upf").write_text(content.replace('core_correction="true"', 'core_correction="false"'))
    assert fingerprints(path)["scf"] != paper["scf"]


def test_asymmetry_is_measured_again_for_a_source_without_check_points():
    def plan(count):
        problem = read_problem(PAPER, [f"wannier.check_points={count}"])
        return plan_stages(
            replace(problem, header=replace(problem.header, check_points=problem.header.check_points[:0]))
        )

    few, many = plan(3), plan(30)
    assert "direct" not in few and few["gauge"].fingerprint == many["gauge"].fingerprint
    assert few["model"].fingerprint != many["model"].fingerprint
