"""The spectral norm and the condition number."""

import math
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

from .._core.run import Record
from .._core.sweep import LEAST_ERROR
from .._input.charge import Charge
from .._input.given import OperatorLike, read_given
from .._input.options import Options, check_options, for_values_only
from .._output.result import ConvergenceWarning
from .._solver import Solver, solve_once, warn_unless_converged

BLURRED = 2e-3
"""From this relative error on `cond` warns, since it has no result to mark as unresolved."""


def norm(
    A: OperatorLike,
    *,
    k: int = 1,
    tol: float | None = None,
    value_tol: float | None = None,
    method: str = Options.method,
    max_bond: int | Literal["auto"] | None = Options.max_bond,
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
    A : MatrixProductOperator, SparseOperatorBuilder, Circuit or list of them
    k : int
        How many values are swept together. More than one can help with a cluster.
    tol, value_tol, method, max_bond, max_sweeps, init, local_solver, search
        As for `svds`. With no `tol` or `value_tol`, it stops when the value has six digits.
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
    result = warn_unless_converged(solve_once(A, for_values_only(check_options(options))))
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
    max_bond: int | Literal["auto"] | None = Options.max_bond,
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
    A : MatrixProductOperator, SparseOperatorBuilder, Circuit or list of them
    k : int
        How many values are swept together. More than one can help with a cluster.
    tol, value_tol, method, max_bond, max_sweeps, init, local_solver, search
        As for `svds`. With no `tol`, it stops when both values have six digits. The smallest gets
        its digits with a `value_tol` too. `local_solver` applies to the largest.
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
    o, given = for_values_only(check_options(options)), read_given(A)
    solver = Solver(given, replace(o, which="SM", local_solver="auto", value_tol=None))
    top = warn_unless_converged(solve_once(given, replace(o, p0=None, checkpoint=None)))
    # A quotient needs the digits of its divisor, so here `value_tol` only adds to the usual rule.
    for value_tol in None, o.value_tol:
        solver.target = solver.target._replace(value_tol=value_tol)
        bottom = solver.solve(o.tol, 2 * o.max_sweeps, None, o.progbar, o.callback)
        if bottom._warns or o.value_tol is None or bottom.value_errors[0] <= o.value_tol:
            break

    # Rounding scales with the whole operator, which may dwarf a sector's values.
    norm, precision = solver.posed.question.norm, solver.run.request.precision
    largest, least = float(top.log_s[0]), float(bottom.log_s[0])
    assert norm
    unit = max(largest, least, float(norm.log()[0]))
    ratio = math.exp(least - unit) if least > -math.inf else 0
    if ratio <= max(precision.attainable, LEAST_ERROR * precision.value_rounding):
        text = (
            "The smallest singular value is below what rounding can resolve: it is zero, or under "
            f"{precision.attainable:.0e} of the whole operator's norm. Returning infinity."
        )
        warnings.warn(text, ConvergenceWarning, stacklevel=2)
        return math.inf
    error = (precision.value_rounding + solver.posed.operator.conversion_error) / ratio
    if bottom._warns:
        text = f"This condition number is only a lower bound. {bottom.message}"
        warnings.warn(text, ConvergenceWarning, stacklevel=2)
    elif error > max(BLURRED, solver.target.to_tolerance(precision).relative):
        text = (
            "Rounding, or the conversion that made the operator, blurs the smallest singular "
            f"value: cond may be off by {error:.1%}."
        )
        warnings.warn(text, ConvergenceWarning, stacklevel=2)
    return math.exp(max(0, largest - least))
