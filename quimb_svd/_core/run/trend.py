"""What the half sweeps so far have shown of how each value converges."""

from typing import NamedTuple

import numpy as np

from ..sweep import Report, extrapolate
from ..tensors import Scaled

VISIBLE = 100
"""A gain of less than this many times its rounding tells nothing of the gap."""


class Trend(NamedTuple):
    """The evidence from which the errors of the k values are estimated. It begins empty."""

    gaps: Scaled | None = None
    """This is the last gap that each value has shown, or zero where it has shown none."""
    reports: tuple[Report, ...] = ()
    """These are of the last two half sweeps, since the vectors were last replaced."""
    best_reachable: Scaled | None = None
    """This is the best score that any guard vector may yet reach."""

    def update(self, report: Report, k: int, rounding: Scaled) -> "Trend":
        """Take in a half sweep, whose values have this `rounding` error."""
        (gains, exponent), gaps = report.gains.first(k), report.gaps.mantissas[:k]
        is_shown = (gains > VISIBLE * rounding.at(exponent)) & (gaps > 0)
        known = np.zeros(k) if self.gaps is None else self.gaps.at(exponent)
        reports = *self.reports[-1:], report._replace(peak=None)
        return self._replace(
            gaps=Scaled(np.where(is_shown, gaps, known), exponent), reports=reports
        )

    def read_moves(self, like: Scaled) -> list[np.ndarray]:
        """Return the moves in the last half sweeps, in the number and the units of `like`."""
        return [report.read_changes(like)[0] for report in self.reports]

    def estimate_drift(self, like: Scaled, rounding: float) -> np.ndarray:
        """Return how far each value will still move, to judge by its last two moves."""
        if len(self.reports) < 2:
            return np.zeros(len(like.mantissas))
        return extrapolate(*(np.maximum(x - rounding, 0) for x in self.read_moves(like)))
