"""How wrong each value may be, and the one rule for how right it must be.

The rule is that a value's error must be within `tol` times that value, or else at the level of
rounding. An explicit `value_tol` takes the place of both. A value that is known to be zero has no
digits, so there the error of its vector must be within `tol`.

An error e in a vector, along a state that lies a gap Δ away, adds eΔ to the residual and e²Δ to
the value. So the value errs by residual² / Δ. The sweeps measure that Δ as they go: it is the fall
of the squared local residuals over the gain in the value. Slow modes show instead as a drift of
the value. Both estimate the whole error, so they are combined in quadrature. In a cluster of levels
the slow modes may not move at all, so there Δ comes from the problem's `ErrorModel`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..prepare import DEFAULT_TOL, ROUNDING_MARGIN
from ..tensors import HUGE, TINY, Scaled
from .solution import Solution

LAST_DIGIT = 0.5
"""With no test on the residual, only the estimate protects a value. It then aims at this part of
the default `tol`, so that the sixth digit is right."""
IN_CLUSTER = 0.5
"""In a continuum of levels, a value errs by up to this part of its residual, if it is as large as
the norm. Up to 0.22 has been seen."""
LEAST_ERROR = 3
"""No value is asked for a smaller error than this many times its rounding."""
STALLED_ERROR = 75
"""Once the sweeps have stalled below their maximum bond, an error of up to this many times the
rounding is put down to that."""
ERROR_MARGIN = 3
"""Two values surely differ if they are further apart than this many times their error."""
TIE = 0.1
"""Two levels count as degenerate if they are closer than this part of the allowed error."""


class Tolerance(NamedTuple):
    """The accuracy that the user asks of the values."""

    tol: float
    """This bounds the residual, and the relative error of each value. It is infinite if only the
    values are wanted."""
    value_tol: float | None
    """If this is given, it bounds the absolute errors in place of the relative ones."""
    default_tol: float

    @property
    def relative(self) -> float:
        """This is the error allowed in a value, over that value, where there is no `value_tol`."""
        return self.tol if self.tol < math.inf else LAST_DIGIT * self.default_tol


class ErrorModel(NamedTuple):
    """What a problem knows of the errors of its k values, in the units that it was given."""

    sizes: np.ndarray
    """The relative error of each value is its error over this."""
    widest_gaps: np.ndarray
    """The gap Δ of each value is taken to be at most this. With zero, its error is its residual."""
    cluster_gaps: np.ndarray
    """Each gap is at least this, even in a cluster of levels that the sweeps cannot feel."""
    shift: float = 0.0
    """This is added to the values before they are reported."""
    tie_size: float | None = None
    """Degeneracy is judged relative to this, or else to the size of the last value."""
    most_allowed: float = math.inf
    """No larger error is allowed, whatever the tolerance."""
    are_bounds: bool = False
    """If this is set, the values in any subspace bound the true ones."""
    bounded_by_zero: bool = False
    """If this is set, the best that a value can become is zero."""
    null_count: int = 0
    """This many values are known to be zero. Their `sizes` are the next value."""
    small_are_noise: bool = False
    """If this is set, a value that is smaller than the residual is mere noise."""


class Accuracy(NamedTuple):
    """What is known of the errors of k values. All its numbers are in units of ``2**exponent``."""

    exponent: int
    values: np.ndarray
    """These are the values before the model's `shift` is added."""
    scale: float
    """The residual is relative to this."""
    rounding: float
    """This is the rounding error of each value."""
    model: ErrorModel
    tolerance: Tolerance
    inverse_gaps: np.ndarray
    """This is 1 / Δ for each value if it stands alone, with a safety factor."""
    inverse_cluster_gaps: np.ndarray
    """This is 1 / Δ for each value if it lies in a cluster, with the same factor."""
    drift: np.ndarray
    """Each value may still move this far, to judge by its last two moves."""
    overtaken: np.ndarray
    """A guard vector may yet beat each value by this much."""
    beaten: np.ndarray
    """The search has seen values that are better than each by this much."""
    mixing_gap: float
    """Sweeps may leave the k-th vector mixed with any level that is closer to it than this."""

    def from_scaled(self, numbers: Scaled) -> np.ndarray:
        """Convert numbers to these units."""
        return numbers.at(self.exponent)

    def to_scaled(self, numbers: np.ndarray) -> Scaled:
        """Convert numbers from these units."""
        return Scaled(numbers, self.exponent)

    @property
    def scaled_values(self) -> Scaled:
        return self.to_scaled(self.values)

    @property
    def reported(self) -> np.ndarray:
        return self.values + self.model.shift

    @property
    def zeros(self) -> np.ndarray:
        """This marks the reported values that rounding cannot tell from zero."""
        return abs(self.reported) <= ROUNDING_MARGIN * self.rounding

    @property
    def is_at_zero(self) -> bool:
        """It is True if all values are zero but for rounding, and none can be better than zero."""
        return self.model.bounded_by_zero and bool(self.zeros.all())

    @property
    def room_to_improve(self) -> np.ndarray:
        """This is how much better each value can be at all."""
        if not self.model.bounded_by_zero:
            return np.full(len(self.values), np.inf)
        room = np.maximum(self.values - self.rounding, 0)
        room[: self.model.null_count] = np.inf  # For these, it is the vector's error that counts.
        return room

    def estimate_errors(self, solution: Solution) -> np.ndarray:
        """Return how far each value may be from the true one of its rank."""
        errors = np.maximum(self._estimate_own_errors(solution.residuals), self.overtaken)
        # A better value within the residual may be the same one, with other rounding.
        same = self.from_scaled(solution.residuals) + ROUNDING_MARGIN * self.rounding
        errors = errors + self.beaten * (self.beaten > same)
        return (
            errors
            if solution.missed is None
            else np.maximum(errors, self.from_scaled(solution.missed))
        )

    def _estimate_own_errors(self, residuals: Scaled) -> np.ndarray:
        """Return how far each value may be from the true one that it approaches."""
        r = self.from_scaled(residuals)
        with np.errstate(over="ignore"):  # Values of zero have no gap, which leaves the residual.
            isolated = np.hypot(r**2 * self.inverse_gaps, self.drift)
            clustered = np.minimum(r**2 * self.inverse_cluster_gaps, r * self._cluster_shares)
        errors = np.minimum(r, np.maximum(isolated, clustered))
        return np.minimum(errors, self.room_to_improve) + self.rounding

    @property
    def _cluster_shares(self) -> np.ndarray:
        """Inside a cluster, each value errs by at most this part of its residual.

        At a small value, little of the residual can come from the levels next to it.
        """
        return IN_CLUSTER * abs(self.values) / (self.scale or 1.0)

    def allow_errors(self, stalled: bool = False) -> np.ndarray:
        """Return the errors at which to stop. Sweeps that have `stalled` are allowed more."""
        if (value_tol := self.tolerance.value_tol) is not None:
            return np.repeat(self.from_scaled(Scaled.of(value_tol)), len(self.values))
        allowed = np.minimum(self.tolerance.relative * self.model.sizes, self.model.most_allowed)
        # A value that is zero to rounding cannot improve, however roughly U is fitted.
        is_zero = self.room_to_improve <= (ROUNDING_MARGIN - 1) * self.rounding
        least = np.where(stalled | is_zero, STALLED_ERROR, LEAST_ERROR) * self.rounding
        return np.maximum(allowed, least)

    def require_residuals(self) -> np.ndarray:
        """Return for each value the relative residual that should make its error allowed."""
        allowed = self.allow_errors()
        left = np.maximum(allowed - self.rounding, 0)
        isolated, clustered = (
            np.sqrt(left / x) for x in (self.inverse_gaps, self.inverse_cluster_gaps)
        )
        clustered = np.maximum(clustered, left / np.maximum(self._cluster_shares, 1 / HUGE))
        each = np.maximum(allowed, np.minimum(isolated, clustered))
        return each * len(each) ** 0.5 / self.scale if self.scale else np.ones(len(each))

    @property
    def tie_width(self) -> float:
        """Two levels count as degenerate if they are closer than this."""
        size = self.model.sizes[-1] if self.model.tie_size is None else self.model.tie_size
        return TIE * min(*self.allow_errors(), self.tolerance.tol * (size or TINY))

    def find_margin(self, residuals: Scaled) -> float:
        """Return by how much a value must beat the k-th for that to be sure, and to matter."""
        error = self._estimate_own_errors(residuals)[-1]
        return max(ERROR_MARGIN * error, ROUNDING_MARGIN * self.rounding, self.tie_width)

    def mark_rounded(self, errors: np.ndarray, operator_error: float) -> np.ndarray:
        """Mark the values that have fewer digits than `tol` asks for, and can get no more.

        The cause is rounding, or an error that the operator came with. No more than six digits
        are needed here, or a tight `tol` would mark every value.
        """
        tol, value_tol, _ = self.tolerance
        if value_tol is not None:
            return self.zeros
        tol = max(DEFAULT_TOL, tol if tol < math.inf else 0.0)
        unavoidable = operator_error + errors * (errors <= STALLED_ERROR * self.rounding)
        return self.zeros | (unavoidable > tol * abs(self.reported))


def divide_errors(errors: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Divide each error by what is allowed. Values of zero may allow none, which gives infinity."""
    with np.errstate(over="ignore"):
        return errors / np.maximum(allowed, TINY)
