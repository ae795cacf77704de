"""Measured vectors, and the options for measuring them."""

import math
from typing import NamedTuple

from ..networks import MPS, Sketch
from ..tensors import Scaled, to_common_units
from ..tensors import linalg as la
from .settings import Settings


class Solution(NamedTuple):
    """The k vectors that a result holds, with their values and true residuals, best first."""

    U: MPS
    V: MPS
    """For eigenpairs these two are the same."""
    values: Scaled
    residuals: Scaled
    """These are ‖A v − s u‖, in quadrature with ‖Aᴴ u − s v‖ for singular triplets."""
    exact: bool
    """It is False if the residuals were estimated by a random sketch."""
    missed: Scaled | None = None
    """It is set only if some of the largest values are still mere noise. It then bounds the true
    value for each of those, and is zero for the others."""

    @property
    def upright(self) -> "Solution":
        return self._replace(U=self.U.upright, V=self.V.upright)

    def relative_residual(self, norm: Scaled | None) -> float:
        """Return the residuals' norm over the values', or over `norm` if that is larger."""
        residuals, *scales = to_common_units(
            self.residuals, self.values, *([] if norm is None else [norm])
        )
        size, scale = la.length(residuals), max(map(la.length, scales))
        return size / scale if scale else math.inf if size else 0.0


class Measuring(NamedTuple):
    """How a problem is to turn the MPSs of a sweep into a `Solution`."""

    tol: float
    """This is the relative residual that the sweeps aim at. Any fit of U may stop there."""
    settings: Settings
    """These made the vectors. They also serve to compress them, and to fit U."""
    sketch: Sketch | None = None
    """With a sketch, the residuals need not be exact."""
    left_guess: MPS | None = None
    """If U has to be fitted, the fit begins here."""
    hurried: bool = False
    """If this is set, the run was cut short, and nobody wants to wait for sweeps that fit U."""
