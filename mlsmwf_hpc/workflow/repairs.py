"""Revising the choices of a run until its model is accurate enough, or cannot be improved."""

from collections.abc import Callable
from dataclasses import dataclass, field

from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.sources.shared.capabilities import MakesChoices
from mlsmwf_hpc.units import MEV
from mlsmwf_hpc.wannier.diagnosis import Remedy, remedies
from mlsmwf_hpc.wannier.quality import rms

MOST_REPAIRS = 4
# A remedy that leaves more than this share of the error is not used again.
LITTLE_GAIN = 0.8


@dataclass(frozen=True)
class Attempt:
    """One model of a problem, as far as the next ones need to know it."""

    problem: MakesChoices
    remedy: Remedy | None
    """None for the first model, and for an earlier one that is checked again."""
    change: str
    """What was changed for it, in words."""
    error: float
    """The rms error off the mesh, in Ha."""


@dataclass
class Repairs:
    """Decides after each model whether another is built, and which. All ranks come to the same decisions.

    `shortage` says why a problem would not fit into the memory or onto the disk, if it would not. All ranks call it.
    """

    log: Messages
    shortage: Callable[[MakesChoices], str | None]
    attempts: list[Attempt] = field(default_factory=list)
    cause: str | None = None
    """Why the repairs have ended above the accuracy, if they have."""
    _remedy: Remedy | None = None

    def after(self, problem: MakesChoices, model: CrystalModel) -> MakesChoices | None:
        """The problem whose model is built next, or None if this model is kept."""
        assert model.quality is not None
        error = rms(model.quality.errors)
        change = self._remedy.value if self._remedy else "back to the best" if self.attempts else "first choices"
        self.attempts.append(Attempt(problem, self._remedy, change, error))
        if error <= problem.accuracy or self.cause:
            return None
        self.log.item("error off the mesh", f"{error / MEV:.1f} meV rms, above {problem.accuracy / MEV:g} meV")
        following = self._repaired(problem, model, error)
        if following is None:
            best = min(self.attempts, key=lambda attempt: attempt.error)
            if best is self.attempts[-1]:
                return None
            self.log.item("going back", f"to attempt {self.attempts.index(best) + 1}, which was the best")
            following, self._remedy = best.problem, None
            self.cause = f"At other points it was {best.error / MEV:.1f} meV. {self.cause}"
        return following.checked_anew(len(self.attempts))

    def _repaired(self, problem: MakesChoices, model: CrystalModel, error: float) -> MakesChoices | None:
        """The problem with the likeliest remedy that can be had. Without one, the `cause` is set."""
        assert model.quality is not None
        suggested, obstacles = list(remedies(model.quality, model.origin)), dict[Remedy, str]()
        finding = f"It seems that {suggested[0][1]}."
        if len(self.attempts) > MOST_REPAIRS:
            self.cause = f"{finding} The run makes {MOST_REPAIRS} repairs at most."
            return None
        for remedy, reason in suggested:
            if remedy in obstacles:
                continue
            if self._has_gained_little(remedy):
                obstacles[remedy] = f"Little was gained from {remedy.value}."
            elif isinstance(repaired := problem.repaired(remedy, error / problem.accuracy), str):
                obstacles[remedy] = repaired
            elif shortage := self.shortage(repaired):
                obstacles[remedy] = f"There is no room for {remedy.value}: {shortage}"
            else:
                self.log.item("repair", f"{remedy.value}, as {reason}")
                self._remedy = remedy
                return repaired
        self.cause = f"{finding} The run has no remedy left. {' '.join(obstacles.values())}"
        if self._has_gained_little(Remedy.MESH):
            self.cause += " Too low a cutoff, or a hard edge of the basis, makes the source's own bands rough."
        return None

    def _has_gained_little(self, remedy: Remedy) -> bool:
        pairs = zip(self.attempts, self.attempts[1:], strict=False)
        return any(after.remedy is remedy and after.error > LITTLE_GAIN * before.error for before, after in pairs)
