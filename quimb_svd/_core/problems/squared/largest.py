"""The largest singular triplets from AᴴA, for which U is simply A·V."""

from dataclasses import dataclass

import numpy as np

from ...krylov import SolverReport
from ...sweep import Accuracy, Measuring, Problem, Solution, State
from ..largest import LargestValues
from .sweeps import Squared

GRADED = 0.1
"""If the largest values span more than this ratio, the lesser ones weigh too little in a square."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SquaredLargest(Squared, LargestValues):
    """The highest eigenvectors of AᴴA."""

    def convert_report(self, report: SolverReport, s: np.ndarray, norm: float) -> SolverReport:
        """With u along A·v, the residual of a triplet is that of the square over s."""
        sizes = np.maximum(s, GRADED * s.max() or 1.0)
        return report._replace(gains=report.gains / (2 * sizes), drops=report.drops / sizes**2)

    def measure(self, state: State, how: Measuring) -> Solution:
        V = self.prepare_vectors(state, how)
        U = self.apply_to_vectors(V, state.values, self.choose_left_truncation(how))
        return self.measure_sides(U, V, state.values, how)

    def survey_spectrum(self, state: State) -> None:
        """The spectrum does not decay, or the operator would not have been squared."""

    def find_exact_form(self, accuracy: Accuracy | None) -> Problem | None:
        is_graded = accuracy and accuracy.values.min() < GRADED * accuracy.values.max()
        return self.unsquared if is_graded else super().find_exact_form(accuracy)
