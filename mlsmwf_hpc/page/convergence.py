"""What a run's results hold on how far it has converged: measures, histories of iterations, and its integrals."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mlsmwf_hpc.page.curve import LogCurve, log_curve
from mlsmwf_hpc.page.quantities import value_text
from mlsmwf_hpc.page.sections import StoredSection
from mlsmwf_hpc.page.tables import ResultRow, is_error, tabulate
from mlsmwf_hpc.properties.shared.zone_integral import POINTS


class History(NamedTuple):
    """A measure of an iteration at each of its steps."""

    title: str
    name: str
    meaning: str
    values: list[float]
    curve: LogCurve


class IntegralRow(NamedTuple):
    """How the zone was sampled for one property, and the error that this has left."""

    title: str
    sampling: str
    points: int
    error: str


@dataclass
class Convergence:
    """The results that are declared as measures of convergence, from all sections."""

    rows: list[ResultRow] = field(default_factory=list)
    histories: list[History] = field(default_factory=list)
    integrals: list[IntegralRow] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.rows or self.histories or self.integrals)


def convergence_of(sections: Iterable[StoredSection]) -> Convergence:
    """Gather those measures. A list of them is the history of an iteration."""
    found = Convergence()
    for section in sections:
        for result in section.declared:
            if not result.shows_convergence or (value := section.values.get(result.name)) is None:
                continue
            name = f"{section.name}.{result.name}"
            if result is POINTS:
                found.integrals.append(_integral(section))
            elif not isinstance(value, list):
                found.rows += [row._replace(name=name) for row in tabulate(section, [result.name]).rows]
            elif curve := log_curve(value):
                found.histories.append(History(section.title, name, result.meaning, value, curve))
    return found


def _integral(section: StoredSection) -> IntegralRow:
    """The error is the largest entry of the first result whose name says that it is one."""
    sampling = ", ".join(f"{key} {section.settings[key]}" for key in ("mesh", "tolerance") if key in section.settings)
    name = next((name for name in section.values if is_error(name)), "")
    error = f"{value_text(float(np.max(section.values[name])), is_rough=True)} {section.unit_of(name)}" if name else ""
    return IntegralRow(section.title, sampling, section.values[POINTS.name], error)
