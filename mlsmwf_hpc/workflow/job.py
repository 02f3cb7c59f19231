"""What every stage of a run has at hand, and the reuse of finished stages."""

from dataclasses import dataclass

from mlsmwf_hpc.output.results import Results
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.shared.problem import Problem


@dataclass(frozen=True)
class Job(Runner):
    problem: Problem
    results: Results
