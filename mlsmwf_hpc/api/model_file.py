"""The model.h5 of a run, in its present form and in the one that holds only the matrices and the Fermi level."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml

from mlsmwf_hpc.arrays import unit_vector
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.occupied import SUMS, Totals
from mlsmwf_hpc.interpolation.model import StoredModel
from mlsmwf_hpc.output.reading import reading_output
from mlsmwf_hpc.output.results import MODEL_NAME


@dataclass(frozen=True)
class EarlyModel(StoredModel):
    """A model.h5 that does not say what fills the model, with the deck that it carries."""

    path: Path
    deck: str

    @property
    def warning(self) -> str:
        """What a user who computes with it should know."""
        return (
            f"{self.path} was written by an earlier version, so it lacks the corrections that the changelog lists "
            "since then. Run its deck again to have them."
        )

    def completed(self) -> CrystalModel:
        """The model with its spin and electrons. Only the deck of a tight-binding source tells all that is needed."""
        from mlsmwf_hpc.workflow.schema import read_deck

        sections = yaml.load(self.deck, Loader=yaml.BaseLoader) or {}
        if sections.get("source", {}).get("kind") != "tight_binding":
            raise InputError(
                f"{self.path} was written by an earlier version, without the spin, the electrons and the symmetry "
                "that a property needs. Run its deck again in the same output folder, which reuses the long stages."
            )
        keys = {name: value for name, value in sections["source"].items() if name != "hoppings"}
        settings = read_deck({"source": keys, "structure": sections.get("structure")}).settings
        source, (channel,) = vars(settings.source), self.channels
        atoms = (settings.structure and settings.structure.atoms) or ()
        positions = np.reshape([atom.position for atom in atoms], (-1, 3))
        has_spinors = "pauli" in channel.operators
        return CrystalModel(
            crystal=Crystal(channel.lattice, tuple(atom.element for atom in atoms), positions, np.zeros(len(atoms))),
            spin="spinor" if has_spinors else source["spin"],
            axis=unit_vector(source["magnetization_axis"]) if has_spinors else None,
            poles=round(len(channel.centres) / channel.physical_weights.sum()),
            operators=tuple(channel.operators),
            electrons=source["electrons"],
            fermi_level=self.fermi_level,
            symmetry=Symmetry.identity(),
            channels=self.channels,
            outside=Totals(np.zeros(SUMS)),
        )


def read_model_file(path: Path) -> CrystalModel | EarlyModel:
    """The model in a model.h5. This needs no MPI."""
    with reading_output(path), hdf5.reading(path) as file:
        if "model" not in file:
            raise InputError(f"{path} holds no model. Name the output folder of the run, or its {MODEL_NAME}.")
        if "spin" in file["model"]:
            return hdf5.read_record(file["model"], CrystalModel)
        stored = hdf5.read_record(file["model"], StoredModel)
        return EarlyModel(stored.channels, stored.fermi_level, path, file.attrs.get("deck", ""))
