"""Reading a deck: numbers, units, overrides, and the messages for mistakes."""

import codecs

import pytest

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.sources.planewave.moment_keys import PlaneWaveMoments
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.workflow.reading import read_problem
from mlsmwf_hpc.workflow.schema import read_deck
from tests.helpers.decks import NICKEL, PAPER, ROOT, SILICON, changed, edited, write_deck

WANNIER = {"wannier": {"mesh": [2, 2, 2], "projections": {"Ni": ["s", "p", "d"]}}}
TWO_POLES = {"moments.poles": 2, "moments.potential": {"d2": 20}}


@pytest.mark.parametrize(
    "path",
    [path for path in sorted((ROOT / "input_examples").glob("*.yaml")) if "kind: moment_file" not in path.read_text()],
    ids=lambda path: path.name,
)
def test_examples_are_valid_and_need_no_remark(path):
    assert read_problem(path).notices == []


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("1e-8", 1e-8), ("1.0e8", 1e8), ("1.d-8", 1e-8), ("-.5", -0.5), ("1/3", 1 / 3), ("010", 10), ("'+2'", 2)],
)
def test_numbers_mean_what_was_typed(tmp_path, typed, meant):
    assert read_deck(edited(tmp_path, "d3: 0", f"d3: {typed}")).settings.group(PlaneWaveMoments).potential.d[3] == (
        meant,
        meant,
    )


@pytest.mark.parametrize(
    ("typed", "in_ev"),
    [
        ("2", 2),
        ("2eV", 2),
        ("2 EV", 2),
        ("-5 meV", -0.005),
        ("1 Ry", 13.605693),
        ("1 ha", 27.211386),
        ("300 K", 0.025852),
    ],
)
def test_energies_carry_their_unit(tmp_path, typed, in_ev):
    deck = read_deck(edited(tmp_path, "offset: -1.2 eV", f"offset: {typed}"))
    assert deck.settings.group(PlaneWaveMoments).energy_zero.offset / EV == pytest.approx(in_ev, rel=1e-6)


@pytest.mark.parametrize(
    ("typed", "seconds"), [("12:30:00", 45_000), ("1-00:00:05", 86_405), ("1.5 h", 5400), ("0.5s", 0.5)]
)
def test_times_carry_their_unit(tmp_path, typed, seconds):
    path = edited(tmp_path, "properties:", f"run:\n  walltime: {typed}\nproperties:")
    assert read_deck(path).settings.run.walltime == seconds


def test_oversized_deck_is_refused_unread(tmp_path):
    with pytest.raises(InputError, match="1 MiB at most"):
        read_deck(edited(tmp_path, "properties:", "#" * 2**20))


@pytest.mark.parametrize(
    ("overrides", "old", "new"),
    [
        (["moments.potential.d2=15"], "d2: 20", "d2: 15"),
        (["Moments.Potential.D2 = 1", "moments.potential.d2=15"], "d2: 20", "d2: 15"),
        (["structure.atoms[0].position[2]=1/3"], "position: [0, 0, 0]", "position: [0, 0, 1/3]"),
        (["wannier.frozen_window=[-40 eV, 2]"], "[-50 eV, 4 eV]", "[-40, 2]"),
        (["moments.spin_exponent=-0.8"], "{fit_moment: 0.6}", "-0.8"),
        (["run.walltime=1:00:00"], "properties:", "run: {walltime: 1 h}\nproperties:"),
        (["properties.bands=null"], "  bands: {}\n", ""),
    ],
)
def test_override_equals_the_edit(tmp_path, overrides, old, new):
    assert read_deck(PAPER, overrides).settings == read_deck(edited(tmp_path, old, new)).settings


def test_override_leaves_the_other_use_of_an_alias_alone(tmp_path):
    path = edited(tmp_path, "[48, 48, 48]", "&fine [48, 48, 48]")
    path.write_text(path.read_text().replace("[144, 144, 144]", "*fine"))
    properties = read_deck(path, ["properties.ahc.mesh[0]=9"]).settings.properties
    assert (properties["dos"].mesh, properties["ahc"].mesh) == ((48, 48, 48), (9, 48, 48))


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("moments.potential.d22=1", "moments.potential.d22: .*Did you mean 'd2'"),
        ("source.cutoff=70", "source.cutoff: expected an energy with its unit"),
        ("moments.basis_states=3", "moments.basis_states: 10 electrons"),
        ("structure.atoms[1].moment=1", "no item"),
        ("wannier.mesh=[1, 2", "brackets"),
        ("wannier.nothing=null", "no such key"),
        ("structure.atoms.0.moment=1", "follows a list"),
        ("source.cutoff.x=1", "found a mapping"),
        ("source.cutoff=#x", "only a comment"),
        ("d2", "expected KEY=VALUE"),
    ],
)
def test_bad_override_is_blamed_and_not_the_file(override, message):
    with pytest.raises(InputError, match=f"^--set: .*{message}"):
        read_problem(PAPER, [override])


def test_resolved_deck_states_the_defaults_and_means_the_same(tmp_path):
    deck = read_deck(PAPER, ["moments.potential.d2=15"])
    assert "d2: 15" in deck.resolved and "mixing: 0.7" in deck.resolved
    (tmp_path / "resolved.yaml").write_text(deck.resolved)
    assert read_deck(tmp_path / "resolved.yaml").settings == deck.settings


def test_nobelium_is_not_false(tmp_path):
    assert read_deck(edited(tmp_path, "element: Ni", "element: No")).settings.structure.atoms[0].element == "No"


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("latin-1", errors="replace"),
        lambda text: text.replace("  ", "\t").encode(),
        lambda text: text.replace("source:", "Source:").replace("spinor", "SPINOR").replace("Ni:", "NI:").encode(),
    ],
)
def test_editors_do_not_change_the_meaning(tmp_path, encode):
    path = tmp_path / "deck.yaml"
    path.write_bytes(encode(PAPER.read_text()))
    assert read_deck(path).settings == read_deck(PAPER).settings


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cutoff:", "cutof:", r":11: source.cutof: .*Did you mean 'cutoff'"),
        ("  spin: spinor", "  spin: spinor\n  spin: none", r":13: source.spin: .*already given on line 12"),
        ("70 Ry", "70", r":11: source.cutoff: expected an energy with its unit"),
        ("-1.2 eV", "-1.2 MeV", r"offset: expected an energy"),
        ("d2: 20", "d2: .nan", r"d2: expected a number, found '.nan'"),
        ("d2: 20", "d2: 1e999", r"d2: expected a number"),
        ("d2: 20", "d2: true", r"d2: expected a number, found 'true'"),
        ("d2: 20", "d2: -20", r"d2: must not be negative"),
        ("[8, 8, 8]", "[8, 8]", r"wannier.mesh: expected a list of 3"),
        ("[8, 8, 8]", "[8, 8.5, 8]", r"wannier.mesh\[1\]: expected a whole number"),
        ("[8, 8, 8]", "[8, 8, 8", r"not valid YAML.*from line 23"),
        ("[-50 eV, 4 eV]", "[4 eV, -50 eV]", r"lower bound must come first"),
        ("300 K", "300", r"temperature: .*write '300 K'"),
        ("  basis_states: 36\n", "", r":15: moments: the key 'basis_states' is missing"),
        ("d2: 20", "d2: !!python/object/apply:os.getcwd []", r"d2: expected a list of 2"),
        ("[8, 8, 8]", "[" * 5000, r"at most 20 levels of nesting"),
        ("[8, 8, 8]", "&a [*a, 8, 8]", r"inside what it stands for"),
        ("[8, 8, 8]", "[&0 [8], " + "".join(f"&{n + 1} [*{n}, *{n}], " for n in range(40)) + "]", "200000 values"),
        ("[8, 8, 8]", "[&a 8" + ", *a" * 10_001 + "]", "at most 10000 aliases"),
        ("[144, 144, 144]", "[9000, 9000, 9000]", "1e\\+11 points at most"),
        ("properties:", "run: {walltime: '12:30'}\nproperties:", "hours:minutes:seconds, found '12:30'"),
    ],
    ids=lambda value: value[:20],
)
def test_typing_mistakes_name_line_and_key(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"deck.yaml.*({message})"):
        read_problem(edited(tmp_path, old, new))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"structure.cell.2": [-3.325, 0, 3.325]}, "one plane"),
        ({"structure.atoms": [{"element": "Ni", "position": [x, 0, 0]} for x in (0, 1)]}, "0.000 bohr from atoms"),
        ({"structure.atoms.0.moment": 11}, "only 10 valence electrons"),
        ({"structure.atoms.0.element": "Fe"}, "no file for Fe"),
        ({"source.pseudopotentials.Ni": "nowhere.upf"}, "nowhere.upf: No such file"),
        ({"source.pseudopotentials.Ni": "builtin:Ni.rel.upf"}, "Did you mean 'builtin:Ni.rel-pz-nc.upf'"),
        ({"source.pseudopotentials.Ni": "builtin:Fe.rel-pz-nc.upf"}, "is for Fe, not Ni"),
        ({"source.pseudopotentials.Ni": "builtin:Ni.pz-nc.upf"}, "scalar-relativistic"),
        ({"source.cutoff": "70 eV"}, "plane waves are too few"),
        ({"source.cutoff": "1e9 Ry"}, "is the limit"),
        ({"source.magnetization_axis": [0, 0, 0]}, "must not be zero"),
        ({"moments.basis_states": 10}, "some empty ones are needed"),
        ({"moments.poles": 2}, "two poles need the moment potentials"),
        ({"moments.spin_exponent": {"fit_moment": 0.6}}, "needs two poles"),
        (TWO_POLES | {"moments.spin_exponent": {"fit_moment": 0.6}, "structure.atoms.0.moment": 0}, "starting moments"),
        (TWO_POLES | {"moments.energy_zero": {"radius": 4}}, "radius: spheres of 4.000 bohr leave 0.0%"),
        ({"properties.bands": {}}, "Add a 'wannier' section"),
        (WANNIER | {"moments.basis_states": 16}, "18 trial orbitals"),
        (WANNIER | {"wannier.projections.Fe": ["d"]}, "no atom of this element"),
        (WANNIER | {"wannier.frozen_window": [-9, 9], "wannier.outer_window": [-9, 5]}, "must lie inside"),
        (TWO_POLES | {"structure.atoms.0.moment": 0, "moments.basis_states": 31}, "Kramers pairs"),
        (WANNIER | {"wannier.outer_window": [2, 90], "properties.ahc.mesh": [4, 4, 4]}, "Fermi level inside"),
        (WANNIER | TWO_POLES | {"properties.ahc": {"mesh": [4, 4, 4], "velocity": "berry"}}, "one pole only"),
    ],
)
def test_impossible_requests_are_refused_before_any_work(tmp_path, changes, message):
    with pytest.raises(InputError, match=rf"deck.yaml:\d+: .*{message}"):
        read_problem(write_deck(tmp_path, changed(NICKEL, changes)))


def test_keys_without_effect_get_a_notice(tmp_path):
    deck = changed(SILICON, {"source.magnetization_axis": [1, 0, 0], "moments.potential": {"d2": 5}})
    axis, potential = read_problem(write_deck(tmp_path, deck)).notices
    assert "source.magnetization_axis has no effect" in axis
    assert "moments.potential has no effect" in potential
