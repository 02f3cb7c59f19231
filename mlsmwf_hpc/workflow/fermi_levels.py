"""The stages that converge the model's own Fermi level, for the properties that sum over no mesh of their own."""

from collections.abc import Collection

from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.fermi_level import CountedLevel, count_level, level_fault, placed_in_gap
from mlsmwf_hpc.output.report import Report, Result
from mlsmwf_hpc.properties.shared.base import Property
from mlsmwf_hpc.properties.shared.keys import AtFermiLevel
from mlsmwf_hpc.units import EV, KELVIN, MEV
from mlsmwf_hpc.workflow.recorder import Recorder
from mlsmwf_hpc.workflow.stages import Stages

LARGE_LEVEL_ERROR = 10 * MEV
# In a gap of this many k_B·T, every level gives the same occupations.
WIDE_GAP = 20

FERMI_LEVEL_RESULTS = (
    Result("energy_eV", "The converged Fermi level at T = 0, where a property needs it."),
    Result("error_eV", "Its error, which is zero in a gap."),
)


def level_stage_name(temperature: float) -> str:
    """The name in the plan of the stage that converges the Fermi level at this k_B·T in Ha."""
    return f"fermi_level at {temperature / KELVIN:.9g} K" if temperature else "fermi_level"


class FermiLevels:
    """Gives each property the model with the Fermi level that it needs. All ranks call each method together."""

    def __init__(
        self, properties: Collection[Property], model: CrystalModel, stages: Stages, recorder: Recorder
    ) -> None:
        self._stages, self._recorder, self._source_level = stages, recorder, model.origin
        self._converged: dict[float, CrystalModel] = {}
        is_needed = any(
            (settings.level_temperature == 0 and model.electrons is not None)
            or (isinstance(settings, AtFermiLevel) and settings.fermi_energy is None)
            for settings in properties
        )
        self._model, self._gap = placed_in_gap(model, stages.ranks, stages.log) if is_needed else (model, 0.0)

    def model_for(self, settings: Property) -> CrystalModel:
        """The model for a property. An integral gets the best level at hand, and finds that of its points from it."""
        temperature = settings.level_temperature
        if temperature is None or self._model.electrons is None:
            return self._model
        if temperature not in self._converged:
            self._converged[temperature] = self._converge(temperature)
        return self._converged[temperature]

    def _converge(self, temperature: float) -> CrystalModel:
        stages, log, model = self._stages, self._stages.log, self._model
        in_gap = CountedLevel(model.origin, 0.0, 0) if self._gap > WIDE_GAP * temperature else None
        with self._recorder.section("fermi_level", f"Fermi level at {temperature / KELVIN:.0f} K"):
            counted = stages.run(
                level_stage_name(temperature), lambda work: in_gap or count_level(model, temperature, work)
            )
            found: CountedLevel = stages.ranks.from_root(lambda: counted)
            if fault := not in_gap and level_fault(found, model):
                log.warning(f"{fault} Bands, spectra and Fermi surfaces take the source's level, unconverged.")
            if fault or found.level is None:
                return model
            shift = f"{(found.level - self._source_level) / MEV:+z.1f} meV from the source's"
            log.item("Fermi level", f"{found.level / EV:.4f} ± {found.error / EV:.4f} eV, {shift}")
            log.item("k-points", f"{found.points:,} in all" if found.points else "none: whole bands are filled")
            if not temperature:
                report = Report("fermi_level", FERMI_LEVEL_RESULTS, log)
                report.add(energy_eV=found.level / EV, error_eV=found.error / EV)
                self._recorder.add(report)
            if found.error > LARGE_LEVEL_ERROR:
                log.warning(
                    f"The Fermi level is converged to {found.error / MEV:.0f} meV only. For a better one, take the "
                    "fermi_energy_eV of an integral on a finer mesh, and give it as fermi_energy."
                )
            return model.with_level(found.level)
