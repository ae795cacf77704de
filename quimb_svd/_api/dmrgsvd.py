"""Solver objects for singular values, with the arguments of quimb's DMRG classes."""

from typing import Any

from .._input.checks import check_whole
from .._input.given import OperatorLike
from .._input.options import check_tolerances
from .._output.block_mps import BlockMPS
from .._output.result import SVDResult
from .._solver import warn_unless_converged
from .sweeper import Sweeper, check_directions


class DMRGSVD(Sweeper):
    """Singular triplets by sweeps that can be stopped, inspected and continued.

    After Ctrl-C at any point, `result` is the best so far and `solve` goes on.

    Parameters
    ----------
    A : MatrixProductOperator, SparseOperatorBuilder, Circuit or list of them
    bond_dims : int or sequence of int, optional
        The cap on the bonds in each sweep. The last entry repeats. 256 by default.
    cutoffs : float or sequence of float, optional
        The weight that may be discarded on a bond in each sweep. By default it follows from `tol`.
        If the last entry is at most `tol`, less is discarded where the residual needs that.
    bsz : {1, 2}
        How many sites are optimized at a time.
    which : {"LM", "SM"}
    p0 : optional
        A guess, as for `svds`.
    k : int
        How many triplets.
    **options
        `sector`, `orthogonal_to`, `init`, `local_solver`, `search`, `seed`, `progbar`, `callback`
        and `checkpoint`, as for `svds`.

    Examples
    --------
    >>> import quimb.tensor as qtn
    >>> import quimb_svd as qs
    >>> solver = qs.DMRGSVD(qtn.MPO_ham_heis(4), bond_dims=[4, 8], k=2)
    >>> solver.solve(tol=1e-8)
    True
    >>> solver.s.round(6)
    array([1.616025, 0.957107])
    """

    def __init__(
        self,
        A: OperatorLike,
        bond_dims: Any = None,
        cutoffs: Any = None,
        bsz: int = 2,
        which: str = "LM",
        p0: Any = None,
        *,
        k: int = 1,
        **options: Any,
    ) -> None:
        options |= {"k": k, "which": which, "p0": p0}
        super().__init__(A, bond_dims, cutoffs, bsz, False, options)

    def solve(
        self,
        tol: float | None = None,
        bond_dims: Any = None,
        cutoffs: Any = None,
        sweep_sequence: str | None = None,
        max_sweeps: int = 10,
        verbosity: int = 0,
        suppress_warnings: bool = True,
        *,
        value_tol: float | None = None,
    ) -> bool:
        """Sweep until converged. Call it again to go on.

        Parameters
        ----------
        tol : float
            A bound on the relative residual and on each value's relative error, as for `svds`.
            (In `DMRG` it bounds a change.)
        bond_dims, cutoffs : optional
            New schedules. Otherwise the old ones run on.
        sweep_sequence : str, optional
            The directions to cycle through, such as "RRL". By default they alternate.
        max_sweeps : int
            A limit for this call. As in quimb, a sweep goes in one direction: it is a half sweep
            of `svds`, and one record of ``result.history``.
        verbosity : {0, 1, 2}
            1 prints a line for each sweep, and 2 adds a progress bar.
        suppress_warnings : bool
            Whether to hide numerical warnings from within the sweeps. A `ConvergenceWarning` is
            never hidden.
        value_tol : float, optional
            As for `svds`.

        Returns
        -------
        bool
            Whether it converged.
        """
        tol, value_tol = check_tolerances(tol, value_tol)
        count = check_whole(max_sweeps, "max_sweeps", 1)
        directions = check_directions(sweep_sequence)
        self._reschedule(bond_dims, cutoffs, self._solver.sweeps_done)
        self._solver.target = self._solver.target._replace(value_tol=value_tol)
        result = self._sweep(tol, count, directions, verbosity, suppress_warnings)
        return warn_unless_converged(result).converged

    @property
    def result(self) -> SVDResult:
        """The best triplets so far, with their true residuals."""
        return self._solver.result

    @property
    def s(self) -> Any:
        """The singular values so far."""
        return self.result.s

    @property
    def U(self) -> BlockMPS:
        """The left vectors so far."""
        return self.result.U

    @property
    def V(self) -> BlockMPS:
        """The right vectors so far."""
        return self.result.V


class _FixedWidth(DMRGSVD):
    _bsz: int

    def __init__(
        self,
        A: OperatorLike,
        which: str = "LM",
        bond_dims: Any = None,
        cutoffs: Any = None,
        p0: Any = None,
        *,
        k: int = 1,
        **options: Any,
    ) -> None:
        if not isinstance(which, str):
            raise TypeError(f"The second argument is which, as in quimb. Write k={which!r}.")
        super().__init__(A, bond_dims, cutoffs, self._bsz, which, p0, k=k, **options)


class DMRGSVD1(_FixedWidth):
    """`DMRGSVD` with one-site sweeps (ALS-SVD), and the argument order of quimb's ``DMRG1``."""

    _bsz = 1


class DMRGSVD2(_FixedWidth):
    """`DMRGSVD` with two-site sweeps (MALS-SVD), and the argument order of quimb's ``DMRG2``."""

    _bsz = 2
