"""quimb's DMRG classes, on our sweeps."""

import math
from collections.abc import Iterable
from typing import Any

import quimb.tensor as qtn

from .._core.run import Record
from .._input.checks import check_choice, check_number, check_whole
from .._input.given import OperatorLike, read_given
from .._input.options import Schedule
from .._output.progress import summarize
from .._solver import warn_unless_converged
from . import dmrg_opts
from .dmrg_networks import Networks
from .dmrg_solver import QuimbSolver
from .sweeper import Sweeper, check_directions


class DMRG(Sweeper, Networks):
    """The lowest or highest eigenstates, with the interface of ``quimb.tensor.DMRG``.

    After Ctrl-C at any point, `result` is the best so far and `solve` goes on.

    Parameters
    ----------
    ham : MatrixProductOperator, SparseOperatorBuilder, Circuit or list of them
        Hermitian, but for what a compression breaks: `solve` warns if that exceeds its `tol`.
        A cyclic one is opened exactly. Its `state` is open, and needs up to the square of the bond
        of quimb's, so `solve` warns if it reaches the cap.
    bond_dims : int or sequence of int
        The cap on the bonds in each sweep. The last entry repeats. While the bonds are at their
        cap and a later entry is larger, `solve` goes on. It also goes on until the smallest of
        `cutoffs` is in force.
    cutoffs : float or sequence of float
        The weight that may be discarded on a bond in each sweep: quimb's cutoff modes "sum2" and
        "rsum2", which are the same for a state of norm one. Only those two really work. "abs",
        "rel", "sum1" and "rsum1" are accepted, but discard the weight ``cutoff**2``.
    bsz : {1, 2}
        How many sites are optimized at a time.
    which : {"SA", "LA"}
    p0 : MatrixProductState, optional
        Where to start. As in quimb it is trusted, unless `search` is given too.
    k : int
        How many states. `result` has them all.
    **options
        `sector`, `checkpoint`, `orthogonal_to`, `search`, `seed` and so on, as for `eigsh`.

    Attributes
    ----------
    energies : list of float
        After each sweep of `solve`.
    local_energies, total_energies : list of tuple of float
        For each sweep, on each site. They are the same here.
    opts : dict
        Of quimb's entries, "default_sweep_sequence", "bond_compress_cutoff_mode", "local_eig_tol"
        and "local_eig_maxiter" work. A change to any other is ignored, with a warning.
    bond_sizes_ham, bond_sizes_norm : list
        Empty, since no environment of a ring is compressed.
    ham, L, phys_dim, bsz, which, cyclic
        As in quimb.

    Examples
    --------
    >>> import quimb.tensor as qtn
    >>> import quimb_svd as qs
    >>> dmrg = qs.DMRG2(qtn.MPO_ham_heis(10), bond_dims=[10, 20, 100], cutoffs=1e-10)
    >>> dmrg.solve(tol=1e-6)
    True
    >>> round(dmrg.energy, 6)
    -4.258035
    """

    _solver_type = QuimbSolver
    _solver: QuimbSolver

    def __init__(
        self,
        ham: OperatorLike,
        bond_dims: Any,
        cutoffs: Any = 1e-9,
        bsz: int = 2,
        which: str = "SA",
        p0: Any = None,
        *,
        k: int = 1,
        **options: Any,
    ) -> None:
        if not isinstance(which, str):
            raise TypeError(
                f"which must be 'SA' or 'LA', as in quimb. Write k={which!r} for more states."
            )
        own = {"k": k, "p0": p0, "search": int(p0 is None or k > 1)}
        own |= {} if options.get("sigma") is not None and which == "SA" else {"which": which}
        given = read_given(ham)
        super().__init__(given, bond_dims, cutoffs, bsz, True, own | options)
        if self._solver.sweeps_done:  # the schedules run on from a checkpoint, less its start
            self._solver.postpone_schedules()
        self.ham = ham.copy() if isinstance(ham, qtn.MatrixProductOperator) else given.to_quimb()
        self.ham.add_tag("_HAM")
        self.L, self.phys_dim, self.cyclic = given.layout.L, given.shapes[0][0], given.cyclic
        self.bsz, self.which = bsz, which
        self._site_ind_id = getattr(p0, "site_ind_id", "k{}")
        self.energies: list[float] = []
        self.local_energies: list[tuple[float, ...]] = []
        self.total_energies = self.local_energies
        self.bond_sizes_ham, self.bond_sizes_norm = list[list[int]](), list[list[int]]()
        self.opts = dmrg_opts.make_default_opts(self.cyclic)
        self._seen_opts = dict(self.opts)

    def solve(
        self,
        tol: float = 1e-4,
        bond_dims: Any = None,
        cutoffs: Any = None,
        sweep_sequence: str | None = None,
        max_sweeps: int = 10,
        verbosity: int = 0,
        suppress_warnings: bool = True,
    ) -> bool:
        """Sweep until the energy settles. Call it again to go on.

        Parameters
        ----------
        tol : float
            A bound on the absolute change of the energies between two sweeps.
        bond_dims, cutoffs : optional
            New schedules. Otherwise the old ones run on.
        sweep_sequence : str, optional
            The directions to cycle through, such as "RRL".
        max_sweeps : int
            A limit for this call. As in quimb, a sweep goes in one direction: it is a half sweep
            of `eigsh`. ``result.history`` has a record for each, after one for the start.
        verbosity : {0, 1, 2}
            1 prints a line for each sweep, and 2 adds a progress bar.
        suppress_warnings : bool
            Whether to hide numerical warnings. A `ConvergenceWarning` is never hidden.

        Returns
        -------
        bool
            Whether it converged.
        """
        tol, count = check_number(tol, "tol"), check_whole(max_sweeps, "max_sweeps", 1)
        directions = check_directions(sweep_sequence or self.opts["default_sweep_sequence"])
        self._reschedule(bond_dims, cutoffs, self._solver.sweeps_done)
        self._prepare(tol)

        def hook(record: Record) -> None:
            self.energies.append(float(record.values[0]))
            self.local_energies.append(self._solver.site_values)

        # Sweeps that alternate may begin either way, which saves carrying the block back.
        free = sweep_sequence is None and directions == "RL"
        result = self._sweep(
            math.inf, count, None if free else directions, int(verbosity), suppress_warnings, hook
        )
        self.energies[-1] = float(result.w[0])
        return warn_unless_converged(result).converged

    def sweep(
        self, direction: str, canonize: bool = True, verbosity: int = 0, **update_opts: Any
    ) -> float:
        """Do one sweep, outside the schedules.

        Parameters
        ----------
        direction : {"R", "L"}
        canonize : bool
            Not needed: the state is always canonical.
        verbosity : int
        **update_opts
            `max_bond`, `cutoff` and `cutoff_mode`. Others are ignored, with a warning.

        Returns
        -------
        float
            The energy after it.
        """
        direction = check_choice(direction, "direction", ("R", "L"))
        widest = self._solver.max_bonds.entries
        max_bond = update_opts.pop("max_bond", None) or -1
        max_bond = max(widest) if max_bond == -1 else check_whole(max_bond, "max_bond", 1)
        cutoff = check_number(update_opts.pop("cutoff", 1e-10), "cutoff", 1)
        power = dmrg_opts.read_cutoff_power(update_opts.pop("cutoff_mode", "sum2"), "cutoff_mode")
        dmrg_opts.warn_ignored(update_opts, stacklevel=2)
        self._prepare(0.0)
        record = self._solver.sweep(direction, max_bond, cutoff**power)
        self.local_energies.append(self._solver.site_values)
        if verbosity:
            print(summarize(record), flush=True)
        return float(record.values[0])

    def sweep_right(self, canonize: bool = True, verbosity: int = 0, **update_opts: Any) -> float:
        """`sweep` to the right."""
        return self.sweep("R", canonize, verbosity, **update_opts)

    def sweep_left(self, canonize: bool = True, verbosity: int = 0, **update_opts: Any) -> float:
        """`sweep` to the left."""
        return self.sweep("L", canonize, verbosity, **update_opts)

    def _count_sweeps(self) -> int:
        return self._solver.sweeps_done - self._solver.starts

    def _prepare(self, tol: float) -> None:
        """Take up the options. The start stands for quimb's random state, and is no sweep."""
        self._solver.target = dmrg_opts.make_target(self.opts, tol)
        dmrg_opts.warn_ignored(
            dmrg_opts.list_vain_changes(self.opts, self._seen_opts), stacklevel=3
        )
        self._seen_opts = dict(self.opts)
        self._solver.start()


def _open_ended(bonds: Iterable[int]) -> Schedule:
    return Schedule(tuple(bonds), is_given=False)


class DMRG1(DMRG):
    """`DMRG` with one-site sweeps, and the arguments of quimb's ``DMRG1``."""

    def __init__(
        self,
        ham: OperatorLike,
        which: str = "SA",
        bond_dims: Any = None,
        cutoffs: Any = 1e-8,
        p0: Any = None,
        **options: Any,
    ) -> None:
        bonds = _open_ended(range(10, 1001, 10)) if bond_dims is None else bond_dims
        super().__init__(ham, bonds, cutoffs, 1, which, p0, **options)


class DMRG2(DMRG):
    """`DMRG` with two-site sweeps, and the arguments of quimb's ``DMRG2``."""

    def __init__(
        self,
        ham: OperatorLike,
        which: str = "SA",
        bond_dims: Any = None,
        cutoffs: Any = 1e-8,
        p0: Any = None,
        **options: Any,
    ) -> None:
        bonds = _open_ended(2**n for n in range(3, 11)) if bond_dims is None else bond_dims
        super().__init__(ham, bonds, cutoffs, 2, which, p0, **options)
