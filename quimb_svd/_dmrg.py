"""Solver objects that take the arguments of quimb's DMRG classes."""

import warnings
from typing import Any

from quimb.tensor import MatrixProductOperator as MPO

from ._core.runs import Record
from ._input.checks import fraction, whole
from ._input.options import Options, Schedule, checked_options
from ._output.block_mps import BlockMPS
from ._output.progress import summary
from ._output.result import SVDResult
from ._solver import Solver, warn_unless_converged

_ELSEWHERE = {
    "tol": "Pass it to solve().",
    "max_sweeps": "Pass it to solve().",
    "max_bond": "Use bond_dims.",
    "method": "Use bsz.",
}


class DMRGSVD:
    """Singular triplets by sweeps that can be stopped, inspected and continued.

    After Ctrl-C at any point, `result` is the best so far and `solve` goes on.

    Parameters
    ----------
    A : MatrixProductOperator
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
        `init`, `local_solver`, `search`, `seed`, `progbar`, `callback` and `checkpoint`, as for
        `svds`.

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
        A: MPO,
        bond_dims: Any = None,
        cutoffs: Any = None,
        bsz: int = 2,
        which: str = "LM",
        p0: Any = None,
        *,
        k: int = 1,
        **options: Any,
    ) -> None:
        for name in sorted(options.keys() & _ELSEWHERE):
            raise TypeError(f"{type(self).__name__} has no option {name!r}. {_ELSEWHERE[name]}")
        if whole(bsz, "bsz", 1) > 2:
            raise ValueError(f"bsz must be 1 or 2, not {bsz}.")
        caps = _caps(Options.max_bond if bond_dims is None else bond_dims, 0)
        method = "als" if bsz == 1 else "mals"
        options |= {"k": k, "which": which, "p0": p0, "method": method}
        checked = checked_options(options | {"max_bond": max(caps.entries)})
        self._progbar, self._callback = checked.progbar, checked.callback
        self._solver = Solver(A, checked, "bond_dims")
        self._solver.set_caps(caps)
        if cutoffs is not None:
            self._solver.cutoffs = _cutoffs(cutoffs, 0)

    def solve(
        self,
        tol: float = Options.tol,
        bond_dims: Any = None,
        cutoffs: Any = None,
        sweep_sequence: str | None = None,
        max_sweeps: int = 10,
        verbosity: int = 0,
        suppress_warnings: bool = True,
    ) -> bool:
        """Sweep until converged. Call it again to go on.

        Parameters
        ----------
        tol : float
            A bound on the relative residual. (In quimb it bounds the change in energy.)
        bond_dims, cutoffs : optional
            New schedules. Otherwise the old ones run on.
        sweep_sequence : str, optional
            The directions to cycle through, such as "RRL". By default they alternate.
        max_sweeps : int
            A limit for this call. As in quimb, a sweep goes in one direction.
        verbosity : {0, 1, 2}
            1 prints a line for each sweep, and 2 adds a progress bar.
        suppress_warnings : bool
            Whether to hide numerical warnings from within the sweeps. A `ConvergenceWarning` is
            never hidden.

        Returns
        -------
        bool
            Whether it converged.
        """
        solver = self._solver
        tol, max_sweeps = fraction(tol, "tol"), whole(max_sweeps, "max_sweeps", 1)
        if sweep_sequence is not None and not set() < set(sweep_sequence) <= {"L", "R"}:
            raise ValueError(f"sweep_sequence must be made of L and R, not {sweep_sequence!r}.")
        new_cutoffs = solver.cutoffs if cutoffs is None else _cutoffs(cutoffs, solver.sweeps_done)
        if bond_dims is not None:
            solver.set_caps(_caps(bond_dims, solver.sweeps_done))
        solver.cutoffs = new_cutoffs

        def callback(record: Record) -> Any:
            if verbosity:
                print(f"Sweep {solver.sweeps_done}: {summary(record)}", flush=True)
            return self._callback and self._callback(record)

        with warnings.catch_warnings():
            if suppress_warnings:
                warnings.simplefilter("ignore", RuntimeWarning)
            progbar = self._progbar or verbosity > 1
            result = solver.solve(tol, max_sweeps, sweep_sequence, progbar, callback)
        if verbosity:
            print(result.message)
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
        A: MPO,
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


def _caps(values: Any, first: int) -> Schedule:
    return Schedule.of(values, "bond_dims", lambda x: whole(x, "Each of bond_dims", 1), first)


def _cutoffs(values: Any, first: int) -> Schedule:
    return Schedule.of(values, "cutoffs", lambda x: fraction(x, "Each of cutoffs", 1), first)
