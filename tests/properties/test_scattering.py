"""`broadening: scattering`, from a self-energy whose rate and Z are known."""

import numpy as np
import pytest

import mlsmwf_hpc
from mlsmwf_hpc import InputError
from mlsmwf_hpc.deck.sections import keys_of
from mlsmwf_hpc.properties.shared.registry import built_in_properties
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import changed
from tests.helpers.rashba import TILTED, rashba

MESH = {"mesh": [6, 6, 1]}
# Each property's keys, and its broadening in half widths of a state.
ASKED = {
    "dos": (MESH, 1 / np.sqrt(np.log(4))),
    "spectral_function": ({"count": 10}, 1),
    "spectral_plane": ({"edges": [[1, 0, 0], [0, 1, 0]], "count": [4, 4]}, 1),
    "optical": (MESH, 2),
    "torkance": (MESH, 1),
}


def with_rate(folder, rate, broadening=lambda factor: "scattering"):
    """Σ = 4/(ω − 2) − iΓ, so that Z = 1/2."""
    frequencies = np.pi / 40 * np.arange(1, 200, 2)
    values = 4 / (1j * frequencies - 2) - 1j * rate
    np.savetxt(folder / "sigma.dat", np.column_stack([frequencies, values.real, values.imag]))
    shell = {"functions": [1], "file": str(folder / "sigma.dat"), "axis": "matsubara", "tolerance": "0.001 meV"}
    properties = {name: keys | {"broadening": broadening(factor)} for name, (keys, factor) in ASKED.items()}
    return changed(rashba(TILTED), {"moments.shells": [shell], "properties": properties})


def test_each_key_gets_the_width_that_it_means(tmp_path):
    assert ASKED.keys() == {name for name, kind in built_in_properties().items() if "broadening" in keys_of(kind)}
    problem = read_problem(with_rate(tmp_path, 0.06))
    for name, (_, factor) in ASKED.items():
        assert problem.deck.settings.properties[name].broadening / EV == pytest.approx(0.03 * factor)


@pytest.mark.long
def test_the_results_are_those_of_that_energy_also_from_the_stored_model(tmp_path, without_figures):
    results = mlsmwf_hpc.run(with_rate(tmp_path, 0.06), tmp_path / "rate", quiet=True)
    stated = mlsmwf_hpc.run(with_rate(tmp_path, 0.06, lambda factor: 0.03 * factor), tmp_path / "stated", quiet=True)
    assert "60 meV, from the half width Z·Γ = 30 meV" in (tmp_path / "rate/run.log").read_text()
    model = mlsmwf_hpc.load_model(tmp_path / "rate")
    for name, (keys, _) in ASKED.items():
        for found in (results[name], model.compute(name, broadening="scattering", **keys)):
            for result in (result for result in found if np.asarray(found[result]).dtype.kind in "fc"):
                np.testing.assert_allclose(found[result], stated[name][result], rtol=1e-8, atol=1e-9)


@pytest.mark.long
def test_a_rate_that_is_too_small_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a half width of only 0\.05 meV"):
        read_problem(with_rate(tmp_path, 1e-4))


@pytest.mark.parametrize("shells", [None, [{"functions": [1], "poles": [{"energy": 2, "coupling": 2}]}]])
def test_it_is_refused_without_a_rate(shells):
    deck = rashba(TILTED) | {"moments": {"shells": shells}, "properties": {"dos": MESH | {"broadening": "Scattering"}}}
    with pytest.raises(InputError, match=r"properties\.dos\.broadening: .* there is none"):
        read_problem(deck)
