"""The extreme singular values and eigenvalues, as functions."""

import os
from collections.abc import Callable, Sequence
from typing import Any, Literal

from .._core.run import Record
from .._input.charge import Charge
from .._input.given import OperatorLike
from .._input.options import Options, check_options
from .._output.result import EigenResult, SVDResult
from .._solver import solve_once, warn_unless_converged


def svds(
    A: OperatorLike,
    k: int = Options.k,
    *,
    which: str = Options.which,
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
) -> SVDResult:
    """The k largest or smallest singular values of an MPO, with their vectors.

    Parameters
    ----------
    A : MatrixProductOperator, SparseOperatorBuilder, Circuit or list of them
        The matrix is the one that ``A.to_dense()`` would give, and a list is the exact sum of its
        terms. It is never changed or truncated. A builder's sector holds as if given as `sector`.
    k : int
        How many triplets, up to the smaller size of the matrix.
    which : {"LM", "SM"}
        The largest values, descending, or the smallest of the min(rows, columns), ascending.
    tol : float
        A bound on the result's `residual`, for all k triplets together, and on the error of each
        value over that value, as far as rounding allows. Unless only `value_tol` is given, it is
        1e-6, or in single precision about 1e-5: more on long chains.
    value_tol : float, optional
        An absolute bound on each of the result's `value_errors`, in place of the relative one.
        Alone it also replaces the test on the residual, which is much cheaper.
    method : {"auto", "als", "mals", "als-eig", "mals-eig"}
        One-site ("als") or two-site ("mals") sweeps, on A itself or on AᴴA ("-eig"). "auto" sweeps
        one site at a time, and needs only one set of vectors if A is Hermitian.
    max_bond : int, "auto" or None
        A cap on the bonds of the vectors. Below it they follow from `tol`. "auto" is 256, or 512
        in a sector.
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
        It is never replaced by a worse result.

    Returns
    -------
    SVDResult
        It unpacks as ``U, s, V``, with ``A V = U diag(s)``.

    Warns
    -----
    ConvergenceWarning
        If the residual or a value misses `tol`, or the evidence is "doubtful". The result is
        still the best that was found.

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
    return warn_unless_converged(solve_once(A, check_options(options)))


def eigsh(
    H: OperatorLike,
    k: int = Options.k,
    which: str | None = None,
    *,
    sigma: float | None = None,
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
) -> EigenResult:
    """The k lowest, highest or interior eigenvalues of a Hermitian MPO, with their vectors.

    Parameters
    ----------
    H : MatrixProductOperator, SparseOperatorBuilder, Circuit or list of them
        As for `svds`, and Hermitian to within the tolerance.
    k : int
        How many pairs.
    which : {"SA", "LA"}
        The lowest values, ascending, which is the default, or the highest, descending.
    sigma : float, optional
        In place of `which`: the values nearest to this, the nearest first. `tol` is then relative
        to the norm of H − sigma.
    method : {"auto", "als", "mals"}
    tol, value_tol, max_bond, max_sweeps, init, local_solver, search
        As for `svds`.
    sector, orthogonal_to, p0, seed, progbar, callback, checkpoint
        As for `svds`.

    Returns
    -------
    EigenResult
        It unpacks as ``w, V``, with ``H V = V diag(w)``.

    Examples
    --------
    >>> import quimb.tensor as qtn
    >>> import quimb_svd as qs
    >>> w, V = qs.eigsh(qtn.MPO_ham_heis(2), k=2)
    >>> w.round(8)
    array([-0.75,  0.25])
    """
    options = dict(locals())
    del options["H"]
    return warn_unless_converged(solve_once(H, check_options(options, eigen=True)))
