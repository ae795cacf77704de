"""The public functions."""

import math
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from quimb.tensor import MatrixProductOperator as MPO

from .._core.runs import Record
from .._input.charge import Charge
from .._input.options import Options, checked_options, default_tol
from .._output.result import ConvergenceWarning, EigenResult, SVDResult
from .._solver import Solver, solved, warn_unless_converged


def svds(
    A: MPO,
    k: int = Options.k,
    *,
    which: str = Options.which,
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
) -> SVDResult:
    """The k largest or smallest singular values of an MPO, with their vectors.

    Parameters
    ----------
    A : MatrixProductOperator
        The matrix is the one that ``A.to_dense()`` would give. It is never changed or truncated.
    k : int
        How many triplets, up to the smaller size of the matrix.
    which : {"LM", "SM"}
        The largest values, descending, or the smallest of the min(rows, columns), ascending.
    tol : float
        A bound on the result's `residual`, for all k triplets together. Unless only
        `value_tol` is given, it is 1e-6, or in single precision about 1e-5: more on long chains.
    value_tol : float, optional
        A bound on each of the result's `value_errors`. Alone it replaces `tol`, and is much the
        cheaper way to a given number of digits. With `tol`, both must hold.
    method : {"auto", "als", "mals", "als-eig", "mals-eig"}
        One-site ("als") or two-site ("mals") sweeps, on A itself or on AᴴA ("-eig"). "auto" sweeps
        one site at a time, and needs only one set of vectors if A is Hermitian.
    max_bond : int or None
        A cap on the bonds of the vectors. Below it they follow from `tol`.
    max_sweeps : int
        A limit on full sweeps, each of two half sweeps.
    init : {"auto", "random"}
        A guided start with a search for the extreme values, or a random start with none.
    local_solver : {"auto", "arpack"}
        A warm-started block iteration, or ARPACK. ``method="als"`` or ``"mals"`` with
        ``init="random", local_solver="arpack"`` is the algorithm as published.
    search : int
        How hard to look for the extreme values. 2, 3, … widen the search and cost more time.
        0 trusts `p0` or the first guided start.
    sector : Charge or list of Charge, optional
        The charges that V must have. A must conserve each, or change it by a fixed amount, to
        within the tolerance.
    orthogonal_to : BlockMPS, MatrixProductState or list of them, optional
        V is kept orthogonal to these. The values, the residuals and `certified` are then those of
        A·P, where P projects them out.
    p0 : SVDResult, (U, V), BlockMPS or MatrixProductState, optional
        A guess. A single network is a guess for V. It joins what the search finds.
    seed : int, numpy.random.Generator or None
        The same integer gives the same result. Global random state is left alone.
    progbar : bool
        Whether to show progress.
    callback : callable, optional
        Called with the newest history record after each half sweep. Returning True stops.
    checkpoint : str or path, optional
        A file that holds the best result after each half sweep. If it exists, the run resumes.

    Returns
    -------
    SVDResult
        It unpacks as ``U, s, V``, with ``A V = U diag(s)``.

    Warns
    -----
    ConvergenceWarning
        If the residual stays above `tol`, or the evidence is "doubtful". The result is still the
        best that was found.

    Examples
    --------
    >>> import quimb_svd as qs
    >>> result = qs.svds(qs.operators.hilbert(30, 29), k=3, tol=1e-8)
    >>> result.s.round(8)
    array([2.94424942, 2.44876176, 1.85446458])
    >>> result.converged
    True
    """
    options = dict(locals())
    del options["A"]
    return warn_unless_converged(solved(A, checked_options(options)))


def eigsh(H: MPO, k: int = Options.k, which: str | None = None, **options: Any) -> EigenResult:
    """The k lowest, highest or interior eigenvalues of a Hermitian MPO, with their vectors.

    Parameters
    ----------
    H : MatrixProductOperator
        Hermitian, to about half of its digits.
    k : int
        How many pairs.
    which : {"SA", "LA"}
        The lowest values, ascending, which is the default, or the highest, descending.
    sigma : float, optional
        In place of `which`: the values nearest to this, the nearest first. `tol` is then relative
        to the norm of H − sigma.
    **options
        As for `svds`. `method` is "auto", "als" or "mals".

    Returns
    -------
    result
        It unpacks as ``w, V``, with ``H V = V diag(w)``. Besides `w` and `V` it has `residuals`
        (``‖H v − w v‖``), `residual` (their norm, over that of `w` or of H if that is larger),
        and the others of `SVDResult` that are not about U or a certificate.

    Examples
    --------
    >>> import quimb.tensor as qtn
    >>> import quimb_svd as qs
    >>> w, V = qs.eigsh(qtn.MPO_ham_heis(2), k=2)
    >>> w.round(8)
    array([-0.75,  0.25])
    """
    checked = checked_options(options | {"k": k, "which": which}, eigen=True)
    return warn_unless_converged(solved(H, checked))


def _for_one_end(name: str, options: dict[str, Any]) -> Options:
    if "which" in options:
        raise TypeError(f"{name} has no option 'which'. Use svds to choose an end of the spectrum.")
    return checked_options({"k": 1} | options)


def norm(A: MPO, **options: Any) -> float:
    """The spectral norm of an MPO: its largest singular value.

    Parameters
    ----------
    A : MatrixProductOperator
    **options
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
    result = warn_unless_converged(solved(A, _for_one_end("norm", options)))
    log = float(result.log_s[0])
    value = float(result.s[0])
    return value if 1e-30 < value < math.inf else _exp(log, "The norm")


def _exp(log: float, name: str) -> float:
    if log == -math.inf or abs(log) < 708:
        return math.exp(log)
    text = f"{name}, exp({log:.12g}), is outside the floating-point range. Read log_s from svds."
    warnings.warn(text, RuntimeWarning, stacklevel=3)
    return math.inf if log > 0 else 0.0


def cond(A: MPO, **options: Any) -> float:
    """The condition number of an MPO: its largest singular value over its smallest.

    Parameters
    ----------
    A : MatrixProductOperator
    **options
        As for `svds`. The smallest value is refined past `tol` until its residual is small beside
        the value itself. `p0` and `checkpoint` apply to that run, and `local_solver` to the other.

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
    o = _for_one_end("cond", options)
    solver = Solver(A, replace(o, which="SM", local_solver="auto"))
    top = warn_unless_converged(solved(A, replace(o, p0=None, checkpoint=None)))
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
