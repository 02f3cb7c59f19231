"""The model that Python users work with. All that needs MPI is imported on first use, so a stored one opens without."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from mlsmwf_hpc.api.messages import FileLog, naming_arguments, warn_caller
from mlsmwf_hpc.api.model_file import EarlyModel, read_model_file
from mlsmwf_hpc.api.ranks import is_first_rank, on_all_ranks, on_this_rank
from mlsmwf_hpc.api.running import Location
from mlsmwf_hpc.arrays import Complex, Real, dagger
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.interpolation.fourier import FourierSeries
from mlsmwf_hpc.interpolation.weighted_bands import weighted_bands
from mlsmwf_hpc.output.results import MODEL_NAME
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.units import ANGSTROM, EV

if TYPE_CHECKING:
    from mlsmwf_hpc.api.computing import PropertyRequest
    from mlsmwf_hpc.api.definitions import ModelDefinition
    from mlsmwf_hpc.api.hoppings import HoppingsInput
    from mlsmwf_hpc.runtime.world import World


def load_model(output: Location) -> "WannierModel":
    """The model of a run, from its output folder or from a copy of the model.h5 in it. It needs no MPI."""
    return WannierModel(read_model_file(Path(output) if Path(output).is_file() else Path(output) / MODEL_NAME))


class WannierModel:
    """A Hamiltonian and its operators between Wannier functions, with the spin and the electrons of its crystal.

    It comes from `from_hoppings`, `from_wannier90` or `load_model`, and never changes. `cell_A` (3, 3) has the lattice
    vectors as rows, `centres_A` (channel, function, 3) is Cartesian, and `fermi_energy_eV` is None if it is not known.
    """

    def __init__(self, model: CrystalModel | EarlyModel, given_orbitals: Complex | None = None) -> None:
        self._model = model
        self._given_orbitals = given_orbitals
        """The model's own functions as columns (W, W) in the orbitals that the user gave, if those differ."""
        self._definition: ModelDefinition | None = None
        self._has_self_energy = False
        self._shell_results: dict[str, Any] | None = None
        self._kept_stages: dict[str, Any] = {}
        self._told: list[str] = []
        """The notices and warnings that the user had when the model was made."""
        self._stored: dict[Path, dict[str, tuple[PropertyRequest, list[str]]]] = {}
        """By output folder and name, the request and the warnings of each property that has been computed there."""

        centres = np.array([channel.centres for channel in model.channels])
        self.cell_A: Real = model.channels[0].lattice.vectors / ANGSTROM
        self.centres_A: Real = (centres if given_orbitals is None else np.abs(given_orbitals) ** 2 @ centres) / ANGSTROM
        self.fermi_energy_eV = None if model.fermi_level is None else model.fermi_level / EV
        self._attributes = {name: np.copy(getattr(self, name)) for name in ("cell_A", "centres_A", "fermi_energy_eV")}
        """The public attributes as they were made, since no calculation would follow a change of them."""

    @classmethod
    def from_hoppings(
        cls,
        cell_A: ArrayLike,
        centres_fractional: ArrayLike,
        hoppings_eV: "HoppingsInput",
        *,
        spin: str = "spinless",
        electrons: float | None = None,
        fermi_energy_eV: float | None = None,
        magnetization_axis: ArrayLike | None = None,
    ) -> "WannierModel":
        """The tight-binding model with three lattice vectors as rows, and with orbitals at these centres (n, 3).

        `hoppings_eV` is a list of elements ⟨0 i|H|R j⟩ as (amplitude, i, j, R), with i and j from 0, whose conjugates
        are implied. Or it is a dictionary {R: matrix}, in which −R is implied if it is missing, and checked if not.
        With `spin` as `spinless` an orbital holds one electron, and with `none` two. With `collinear` it is taken once
        for each spin. With `spinor` each centre has σ_z = +1 and −1 side by side, and an amplitude may be 2 × 2.
        The Fermi level follows from the `electrons` per cell, or is `fermi_energy_eV`. `magnetization_axis` is the
        Cartesian direction of the moment, by default z.
        """
        keys = _source_keys(spin, electrons, fermi_energy_eV, magnetization_axis)
        with naming_arguments(), on_this_rank() as world:
            from mlsmwf_hpc.api.building import from_hoppings

            model = cls._built(from_hoppings(cell_A, centres_fractional, hoppings_eV, keys), world)
        warn_caller(model._told)
        return model

    @classmethod
    def from_wannier90(
        cls,
        path: Location | Sequence[Location],
        *,
        spin: str | None = None,
        electrons: float | None = None,
        fermi_energy_eV: float | None = None,
        magnetization_axis: ArrayLike | None = None,
        cell_A: ArrayLike | None = None,
        centres_fractional: ArrayLike | None = None,
        spin_order: str | None = None,
        position: str | None = None,
    ) -> "WannierModel":
        """The model of a _tb.dat, a _hr.dat or a seedname, or of two as [UP, DOWN]. Under MPI all ranks call it.

        A seedname with a .mmn uses its .chk, or else builds the functions from its .amn. Without a .mmn it stands for
        its hopping file. A _hr.dat takes the cell from the .win and the centres from a _r.dat or the _centres.xyz,
        unless they are given. The spin and the Fermi level are by default those of the .win. `spin_order` and
        `position` are the deck's keys for hopping files and for seednames. The rest is as for `from_hoppings`.
        """
        keys = _source_keys(spin, electrons, fermi_energy_eV, magnetization_axis)
        keys |= {"spin_order": spin_order, "position": position}
        with naming_arguments(), on_all_ranks(Log(speaks=False)) as world:
            from mlsmwf_hpc.api.building import from_wannier90

            model = cls._built(from_wannier90(path, cell_A, centres_fractional, keys, world), world)
        warn_caller(model._told)
        return model

    def with_self_energy(self, terms: Sequence[ArrayLike], *, precision: float | None = None) -> "WannierModel":
        """A new model with the local Σ(ω) = Σ0 + Σ1/ω + Σ2/ω² + …, whose `terms` are in eV, eV², eV³ and so on.

        Each is a number, a diagonal or a matrix between the functions of `hamiltonian_eV`. 2P − 1 terms give P poles.
        `precision` is their relative error, if they are rounded.
        """
        with naming_arguments(), on_this_rank() as world:
            if terms is None:
                raise InputError("terms: expected the list [Σ0, Σ1, …], found None.")
            model = self._built(self._bare().with_self_energy({"self_energy": terms, "precision": precision}), world)
        model._has_self_energy = True
        warn_caller(message for message in model._told if message not in self._told)
        return model

    def with_shells(
        self,
        shells: Sequence[Mapping[str, object]],
        *,
        solve_shifts: bool | Mapping[str, object] | None = None,
        electron_count: str | None = None,
    ) -> "WannierModel":
        """A new model with local self-energies on some orbitals, whose auxiliary orbitals follow its own functions.

        The arguments are the deck's keys of these names in `moments`. A shell's `file` is read and fitted once, here.
        """
        with naming_arguments(), on_this_rank() as world:
            if shells is None:
                raise InputError("shells: expected a list of shells, found None.")
            moments = {"shells": shells, "solve_shifts": solve_shifts, "electron_count": electron_count}
            model = self._built(self._bare().with_shells(moments), world)
        model._has_self_energy = True
        warn_caller(message for message in model._told if message not in self._told)
        return model

    def shell_results(self) -> dict[str, Any]:
        """The section `shells` of the results, such as the occupations and Z, for a model from `with_shells`."""
        if self._shell_results is None:
            raise InputError("This model is not from with_shells. A run has these in load_results(output)['shells'].")
        return deepcopy(self._shell_results)

    def compute(
        self,
        name: str | type,
        /,
        *,
        output: Location | None = None,
        run: Mapping[str, object] | None = None,
        **keys: object,
    ) -> dict[str, Any]:
        """The results of one property, given by its name in a deck or as a class of `Observable`.

        `keys` are that property's, in the units of a deck, and `points` takes `k_points`. Warnings are Python's.
        Nothing is written unless `output` names a folder for tables, figures and checkpoints. `run` is the deck's
        section of that name. Under MPI all ranks call this with the same model and keys, and all get the results.
        """
        log = FileLog(speaks=is_first_rank())
        with naming_arguments(), on_all_ranks(log) as world:
            from mlsmwf_hpc.api import computing

            request = computing.PropertyRequest.of(name, keys)
            title = request.name
            stored = {} if output is None else self._stored.setdefault(Path(output).resolve(), {})
            others = [entry for other, entry in stored.items() if other != title]
            sections = computing.deck_sections([*(earlier for earlier, _ in others), request]) | {"run": run}
            problem = self._defined().problem(sections)
            if output is None:
                results, messages = computing.computed_in_memory(problem, title, world, self._kept_stages)
            else:
                results, messages = computing.computed_in_folder(problem, title, Path(output), world, log)
        known = {*self._told, *(message for _, told in others for message in told)}
        stored[title] = request, [message for message in messages if message not in known]
        warn_caller(stored[title][1])
        return results

    def bands(self, k_points: ArrayLike) -> dict[str, Real]:
        """The states at fractional points (..., 3), ascending in energy over all spin channels.

        The arrays (..., state) have the names of the results' `points`, such as `energies_eV` and `weights`.
        """
        points, shape = _points(k_points)
        arrays = weighted_bands(self._model.channels, points).by_result_name()
        return {name: array.reshape(*shape, *array.shape[1:]) for name, array in arrays.items()}

    def hamiltonian_eV(self, k_points: ArrayLike, channel: int = 0) -> Complex:
        """Σ_R e^{ik·R} H(R) (..., W, W) between the functions of one spin channel, at fractional points (..., 3)."""
        (points, shape), model = _points(k_points), self._model.channels[channel]
        matrices = FourierSeries(model.cells, model.hamiltonian).at(points) / EV
        if self._given_orbitals is not None:
            matrices = self._given_orbitals @ matrices @ dagger(self._given_orbitals)
        return matrices.reshape(*shape, *matrices.shape[1:])

    @classmethod
    def _built(cls, definition: "ModelDefinition", world: "World") -> "WannierModel":
        from mlsmwf_hpc.api.computing import built_model

        problem, kept = definition.problem({}), dict[str, Any]()
        built, told, shell_results = built_model(problem, world, kept)
        if (orbitals := problem.given_orbitals) is not None:
            repeated = np.kron(np.eye(1 if problem.shells else built.poles), orbitals)
            orbitals = block_diag(repeated, np.eye(len(built.channels[0].centres) - len(repeated)))
        model = cls(built, orbitals)
        model._definition, model._kept_stages, model._told = definition, kept, told
        model._shell_results = shell_results
        return model

    def _bare(self) -> "ModelDefinition":
        definition = self._defined()
        if self._has_self_energy or definition.problem({}).poles > 1:
            raise InputError("This model has a self-energy already. Give the sum of both to the model without one.")
        return definition

    def _defined(self) -> "ModelDefinition":
        from mlsmwf_hpc.api.definitions import FinishedDefinition

        for name, value in self._attributes.items():
            if not np.array_equal(getattr(self, name), value):
                raise InputError(
                    f"{name} has been changed, which a model does not follow. Build a new one. "
                    "For another Fermi level, give a property its key fermi_energy."
                )
        if self._definition is None and isinstance(self._model, EarlyModel):
            self._definition = FinishedDefinition(self._model.completed(), (self._model.warning,))
        elif self._definition is None and isinstance(self._model, CrystalModel):
            self._definition = FinishedDefinition(self._model)
        assert self._definition is not None
        return self._definition


def _source_keys(spin: object, electrons: object, fermi_energy: object, axis: object) -> dict[str, object]:
    return {"spin": spin, "electrons": electrons, "fermi_energy": fermi_energy, "magnetization_axis": axis}


def _points(k_points: ArrayLike) -> tuple[Real, tuple[int, ...]]:
    points = np.asarray(k_points, dtype=float)
    if points.shape[-1:] != (3,) or points.size == 0 or not np.isfinite(points).all():
        raise ValueError(f"Expected finite k-points of shape (..., 3), found the shape {points.shape}.")
    return points.reshape(-1, 3), points.shape[:-1]
