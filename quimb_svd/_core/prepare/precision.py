"""The accuracy that rounding, and the preparation of an operator, leave within reach."""

from typing import NamedTuple

from ..networks import MPO
from ..tensors import linalg as la

DEFAULT_TOL = 1e-6
ROUNDING_MARGIN = 10
"""A value that is within this many times its rounding error may be zero."""
RESIDUAL_ROUNDING, VALUE_ROUNDING = 5, 2
"""In units of ε·√sites, these are the rounding errors of a residual and of a value."""
OPERATOR_ERROR_MARGIN = 1.1
"""A residual is attainable only from this many times the operator error."""
DEFAULT_MARGIN = 4
"""The default `tol` is at least this many times what is attainable."""


class Precision(NamedTuple):
    """The limits of accuracy for one operator. All are relative to its norm."""

    attainable: float
    """This is the least residual that rounding and the operator error are sure to allow."""
    rounding: float
    """This is the part of that which the sweeps' own arithmetic adds."""
    value_rounding: float
    """This is the rounding error of a value. Long sums within a core add to it."""

    @classmethod
    def estimate(cls, mpo: MPO) -> "Precision":
        eps, error = la.eps(mpo.cores[0]), mpo.operator_error
        rounding = RESIDUAL_ROUNDING * eps * (len(mpo) + 3) ** 0.5
        longest_sum = max(len(core) * max(core.shape[1:3]) for core in mpo.cores)
        value_rounding = VALUE_ROUNDING * eps * (len(mpo) + longest_sum / 4) ** 0.5 + error
        return cls(max(rounding, OPERATOR_ERROR_MARGIN * error), rounding, value_rounding)

    @property
    def default_tol(self) -> float:
        """This is `DEFAULT_TOL`, or else a round number well above the attainable residual."""
        return max(DEFAULT_TOL, float(f"{DEFAULT_MARGIN * self.attainable:.0e}"))

    def clip(self, tol: float) -> float:
        """Raise a tolerance to the attainable residual, if it is below that."""
        return max(tol, self.attainable)
