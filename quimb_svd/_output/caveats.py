"""Reasons to warn of values that may have met their tolerance. Each gives its sentence, or none."""

import math
from collections.abc import Iterator
from itertools import accumulate
from operator import mul

from .._core.runs import UNRESOLVED, Accuracy, Progress, Request, Target
from .._core.search import estimates
from .._core.tensors import Scaled
from .._input.operator import Operator
from .._input.options import DEFAULT_TOL


def few_digits(accuracy: Accuracy, errors: Scaled, target: Target) -> Iterator[str]:
    """Of eigenvalues. A zero has none, but its error is tiny."""
    tol = min(max(target.tol, 1e-6), 1e-3)
    few = errors.mantissas > max(100 * tol, target.tol) * accuracy.sizes
    if target.value_tol is not None or not (few & (errors.at(0) > tol)).any():
        return
    cause = "The sweeps stopped improving: raise the bond cap, or lower any penalty"
    if errors.mantissas.max() <= UNRESOLVED * accuracy.rounding:
        cause = "Rounding hides them: use a coarser grid, or a smaller constant or penalty"
    yield f"The values may be off by {errors.at(0).max():.1e}, since the norm dwarfs them. {cause}."


def rough_operator(request: Request, operator: Operator, target: Target) -> Iterator[str]:
    """A breach moves no eigenvalue by more than its norm. The change in energy does not show it."""
    breaches = {"Hermiticity": operator.asymmetry / 2}
    if request.sector is not None:
        breaches["its charges"] = request.mpo.defect
    name, part = max(breaches.items(), key=lambda x: x[1])
    if part <= 100 * request.rounding:
        return
    size = part * float(estimates.norm_estimate(request.mpo).at(0)[0])
    if target.value_tol and size > target.value_tol:
        yield (
            f"The operator breaks {name} by about {part:.1e} of its norm, and that asymmetry may "
            f"move the energies by {size:.1e}: compress it with a lower cutoff, pass its terms as "
            "a list, or raise tol."
        )


def is_capped(request: Request, now: Progress, residual: float) -> bool:
    # One-site sweeps of a single vector discard nothing: the cap only keeps them from growing.
    bond = max(now.history[-1].bonds if now.history else (), default=0)
    return now.capped or (bond >= now.target.cap and residual > 30 * request.floor)


def capped_ring(
    request: Request, now: Progress, residual: float, accuracy: Accuracy, errors: Scaled, name: str
) -> Iterator[str]:
    """A cut of an open state stands for two of a cyclic one, whose bonds multiply."""
    cap, dims, asked = now.target.cap, request.mpo.col_dims, now.target.value_tol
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
