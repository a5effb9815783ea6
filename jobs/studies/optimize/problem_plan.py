"""What the plans of all optimisations share, and what a trade study may ask of one."""

from typing import Any

import pyarrow as pa

from ...study import Plan
from ...timing import Estimate, Stopwatch
from .problem import Problem


class ProblemPlan(Plan):
    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem, self.seed = problem, seed
        self.outputs, self.variants = problem.outputs, problem.binding.variants
        self.warnings = problem.binding.warnings + problem.own_warnings
        self.implied = {}

    def polish_from(self, answers: pa.Table) -> list[dict[str, Any]]:
        """A candidate from each of these answers to similar problems. A model's own method takes no such start."""
        return []

    def estimate_with(self, stopwatch: Stopwatch, answers: int) -> Estimate:
        """With the time to `polish_from` so many answers."""
        return self.estimate(stopwatch)
