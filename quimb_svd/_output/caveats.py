"""Reasons to warn of values that may have met their tolerance. Each gives its sentence, or none."""

import math
from collections.abc import Iterator
from itertools import accumulate
from operator import mul

import numpy as np

from .._core.prepare import estimates
from .._core.run import DEFAULT_TOL, Accuracy, Progress, Request, Target
from .._core.tensors import Scaled
from .._input.operator import Operator


def hidden_by_rounding(accuracy: Accuracy, errors: Scaled, target: Target) -> Iterator[str]:
    """Of eigenvalues that have converged. A zero has no digits either, but its error is tiny."""
    if target.value_tol is not None:
        return
    tol = min(max(target.tol, 1e-6), 1e-3)
    few = errors.mantissas > max(100 * tol, target.tol) * accuracy.sizes
    if (few & (errors.at(0) > tol)).any():
        yield (
            f"The values may be off by {errors.at(0).max():.1e}, since the norm dwarfs them. "
            "Rounding hides them: use a coarser grid, or a smaller constant or penalty."
        )


def conversion_error(request: Request, operator: Operator, accuracy: Accuracy) -> float:
    """By how much the conversion that made the operator may move a value, in `accuracy`'s units."""
    if not operator.conversion_error:
        return 0.0
    return operator.conversion_error * estimates.estimate_norm(request.mpo).at(accuracy.exponent)[0]


def lost_in_conversion(accuracy: Accuracy, error: float) -> Iterator[str]:
    """Of values that a finer conversion of the matrix would show."""
    if error and (abs(accuracy.values) <= error).any():
        yield (
            "The conversion that made the operator may move its values by "
            f"{Scaled(np.array([error]), accuracy.exponent).at(0)[0]:.1e}, and some are no larger "
            "than that: convert it with a lower tol, or lower k."
        )


def rough_operator(request: Request, operator: Operator, target: Target) -> Iterator[str]:
    """A breach moves no eigenvalue by more than its norm. The change in energy does not show it."""
    breaches = {"Hermiticity": operator.asymmetry / 2}
    if request.sector is not None:
        breaches["its charges"] = request.mpo.operator_error
    name, part = max(breaches.items(), key=lambda x: x[1])
    if part <= 100 * request.rounding:
        return
    size = part * float(estimates.estimate_norm(request.mpo).at(0)[0])
    if target.value_tol and size > target.value_tol:
        yield (
            f"The operator breaks {name} by about {part:.1e} of its norm, and that asymmetry may "
            f"move the energies by {size:.1e}: compress it with a lower cutoff, pass its terms as "
            "a list, or raise tol."
        )


def is_capped(request: Request, now: Progress, residual: float) -> bool:
    # One-site sweeps of a single vector discard nothing: the cap only keeps them from growing.
    bond = max(now.history[-1].bonds if now.history else (), default=0)
    return now.at_max_bond or (bond >= now.target.max_bond and residual > 30 * request.attainable)


def capped_ring(
    request: Request, now: Progress, residual: float, accuracy: Accuracy, errors: Scaled, name: str
) -> Iterator[str]:
    """A cut of an open state stands for two of a cyclic one, whose bonds multiply."""
    cap, dims, asked = now.target.max_bond, request.mpo.col_dims, now.target.value_tol
    harmless = (errors.mantissas <= DEFAULT_TOL * accuracy.sizes).all() and (
        asked is None or errors.at(0).max() <= asked
    )
    if harmless or not is_capped(request, now, residual):
        return
    size = math.prod(dims)
    widest = max(min(left, size // left) for left in accumulate(dims, mul))
    if (enough := min(max(cap, 2) ** 2, request.k * widest)) > cap:
        yield (
            f"On this ring the bonds reached their cap of {cap}, and the values may be off by "
            f"{errors.at(0).max():.1e}. The states here are open, and need up to the square of the "
            f"bond of quimb's cyclic ones: {name}={enough} would do to match those."
        )
