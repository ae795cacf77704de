"""The spectral norm and the condition number."""

import math
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from .._core.runs import Record
from .._input.charge import Charge
from .._input.given import OperatorLike, read_given
from .._input.options import Options, checked_options, default_tol
from .._output.result import ConvergenceWarning, SVDResult
from .._solver import Solver, solved, warn_unless_converged


def norm(
    A: OperatorLike,
    *,
    k: int = 1,
    tol: float | None = None,
    value_tol: float | None = None,
    method: str = Options.method,
    max_bond: int | None = Options.max_bond,
    max_sweeps: int = Options.max_sweeps,
    init: str = Options.init,
    local_solver: str = Options.local_solver,
    search: int = Options.search,
    sector: Charge | Sequence[Charge] | None = None,
    orthogonal_to: Any = None,
    p0: Any = None,
    seed: Any = Options.seed,
    progbar: bool = False,
    callback: Callable[[Record], Any] | None = None,
    checkpoint: str | os.PathLike | None = None,
) -> float:
    """The spectral norm of an MPO: its largest singular value.

    Parameters
    ----------
    A : MatrixProductOperator, SparseOperatorBuilder or list of them
    k : int
        How many values are swept together. More than one can help with a cluster.
    tol, value_tol, method, max_bond, max_sweeps, init, local_solver, search
        As for `svds`.
    sector, orthogonal_to, p0, seed, progbar, callback, checkpoint
        As for `svds`.

    Returns
    -------
    float

    Examples
    --------
    >>> import quimb.tensor as qtn
    >>> import quimb_svd as qs
    >>> round(qs.norm(qtn.MPO_ham_heis(2)), 8)
    0.75
    """
    options = dict(locals())
    del options["A"]
    result = warn_unless_converged(solved(A, checked_options(options)))
    log = float(result.log_s[0])
    value = float(result.s[0])
    return value if 1e-30 < value < math.inf else _exp(log, "The norm")


def _exp(log: float, name: str) -> float:
    if log == -math.inf or abs(log) < 708:
        return math.exp(log)
    text = f"{name}, exp({log:.12g}), is outside the floating-point range. Read log_s from svds."
    warnings.warn(text, RuntimeWarning, stacklevel=3)
    return math.inf if log > 0 else 0.0


def cond(
    A: OperatorLike,
    *,
    k: int = 1,
    tol: float | None = None,
    value_tol: float | None = None,
    method: str = Options.method,
    max_bond: int | None = Options.max_bond,
    max_sweeps: int = Options.max_sweeps,
    init: str = Options.init,
    local_solver: str = Options.local_solver,
    search: int = Options.search,
    sector: Charge | Sequence[Charge] | None = None,
    orthogonal_to: Any = None,
    p0: Any = None,
    seed: Any = Options.seed,
    progbar: bool = False,
    callback: Callable[[Record], Any] | None = None,
    checkpoint: str | os.PathLike | None = None,
) -> float:
    """The condition number of an MPO: its largest singular value over its smallest.

    Parameters
    ----------
    A : MatrixProductOperator, SparseOperatorBuilder or list of them
    k : int
        How many values are swept together. More than one can help with a cluster.
    tol, value_tol, method, max_bond, max_sweeps, init, local_solver, search
        As for `svds`. The smallest value is refined past `tol` until its residual is small beside
        the value itself. `local_solver` applies to the largest.
    sector, orthogonal_to, p0, seed, progbar, callback, checkpoint
        As for `svds`. `p0` and `checkpoint` apply to the smallest.

    Returns
    -------
    float
        Infinity, with a warning, if rounding cannot tell the smallest value from zero.

    Examples
    --------
    >>> import quimb_svd as qs
    >>> round(qs.cond(qs.operators.diag([8, 4, -2, 1])), 8)
    8.0
    """
    options = dict(locals())
    del options["A"]
    o, given = checked_options(options), read_given(A)
    solver = Solver(given, replace(o, which="SM", local_solver="auto"))
    top = warn_unless_converged(solved(given, replace(o, p0=None, checkpoint=None)))
    request, asked = solver.run.request, solver.limits.tol
    digits = default_tol(request.floor) if asked == math.inf else asked

    # Residuals and rounding scale with the whole operator, which may dwarf a sector's values.
    assert request.norm
    largest = float(top.log_s[0])
    unit = max(largest, float(request.norm.log()[0]))

    def smallest(tol: float) -> SVDResult:
        return solver.solve(tol, 2 * o.max_sweeps, None, o.progbar, o.callback)

    tol = asked
    while True:
        bottom = smallest(tol)
        least = float(bottom.log_s[0])
        ratio = math.exp(least - max(least, unit)) if least > -math.inf else 0
        # A value errs by about its residual squared, over itself.
        error = min(bottom.residual, solver.relative_error)
        wanted = max(request.floor, 0.1 * digits**0.5 * ratio)
        enough = error <= max(0.01 * digits * ratio, 3 * request.value_floor)
        if enough or bottom.residual <= wanted or tol <= wanted or not bottom.converged:
            break
        tol = wanted

    if ratio <= request.floor:
        text = (
            "The smallest singular value is below what rounding can resolve: it is zero, or under "
            f"{request.floor:.0e} of the whole operator's norm. Returning infinity."
        )
        warnings.warn(text, ConvergenceWarning, stacklevel=2)
        return math.inf
    vague = not enough and error > max(1e-3, digits) * ratio
    if not (bottom.converged or vague) and tol < asked and bottom.residual <= asked:
        # It has the digits that matter, but only a run that converges is checked.
        bottom = smallest(min(asked, 2 * bottom.residual))
    # A zero is proven by being no larger than its error, which says nothing of its digits.
    if (blur := request.value_floor / ratio) > max(2e-3, digits) and bottom.evidence != "doubtful":
        text = f"Rounding blurs the smallest singular value: cond may be off by {blur:.1%}."
        warnings.warn(text, ConvergenceWarning, stacklevel=2)
    elif bottom._warns or error >= ratio:
        text = f"This condition number is only a lower bound. {bottom.message}"
        warnings.warn(text, ConvergenceWarning, stacklevel=2)
    return math.exp(max(0, largest - float(bottom.log_s[0])))
