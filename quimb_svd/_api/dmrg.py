"""quimb's DMRG classes, on our sweeps."""

import math
import sys
import warnings
from collections.abc import Iterable
from typing import Any

import quimb.tensor as qtn

from .._core.runs import Record, Target
from .._core.tensors import managed_threads
from .._input.checks import choice, fraction, whole
from .._output.progress import summary
from .._output.result import EigenResult
from .._solver import warn_unless_converged
from .sweeper import Sweeper, checked_directions

OPTS = {
    "default_sweep_sequence": "RL",
    "bond_compress_cutoff_mode": "sum2",
    "local_eig_tol": None,
    "local_eig_maxiter": None,
}
"""The entries of quimb's ``opts`` that have a meaning here."""
CUTOFF_POWERS = {"sum2": 1, "rsum2": 1, "abs": 2, "rel": 2, "sum1": 2, "rsum1": 2}
"""A cutoff on the singular values is taken as the root of a discarded weight."""


class DMRG(Sweeper):
    """The lowest or highest eigenstates, with the interface of ``quimb.tensor.DMRG``.

    After Ctrl-C at any point, `result` is the best so far and `solve` goes on.

    Parameters
    ----------
    ham : MatrixProductOperator
        Hermitian. A cyclic one is opened exactly, and gets an open `state`.
    bond_dims : int or sequence of int
        The cap on the bonds in each sweep. The last entry repeats.
    cutoffs : float or sequence of float
        The weight that may be discarded on a bond in each sweep.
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

    def __init__(
        self,
        ham: qtn.MatrixProductOperator,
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
        given = {"k": k, "p0": p0, "search": int(p0 is None or k > 1)}
        given |= {} if options.get("sigma") is not None and which == "SA" else {"which": which}
        super().__init__(ham, bond_dims, cutoffs, bsz, True, given | options)
        self.ham, self.L, self.cyclic, self.bsz, self.which = (
            ham.copy(),
            ham.L,
            ham.cyclic,
            bsz,
            which,
        )
        self.phys_dim = self._solver.operator.mpo.row_dims[0]
        self._site_ind_id = getattr(p0, "site_ind_id", "k{}")
        self.energies: list[float] = []
        self.local_energies: list[tuple[float, ...]] = []
        self.total_energies = self.local_energies
        self.opts: dict[str, Any] = _quimb_opts(self.cyclic) | OPTS
        self._seen_opts = dict(self.opts)
        self._postpone_schedules(self._solver.sweeps_done + 1)

    def _postpone_schedules(self, first: int) -> None:
        """The start stands for quimb's random state, and is no sweep."""
        solver = self._solver
        solver.caps, solver.cutoffs = (
            x._replace(first=first) for x in (solver.caps, solver.cutoffs)
        )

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
            A limit for this call. A sweep goes in one direction.
        verbosity : {0, 1, 2}
            1 prints a line for each sweep, and 2 adds a progress bar.
        suppress_warnings : bool
            Whether to hide numerical warnings. A `ConvergenceWarning` is never hidden.

        Returns
        -------
        bool
            Whether it converged.
        """
        tol, count = fraction(tol, "tol"), whole(max_sweeps, "max_sweeps", 1)
        directions = checked_directions(sweep_sequence or self.opts["default_sweep_sequence"])
        self._reschedule(bond_dims, cutoffs, self._solver.sweeps_done + self._unstarted)
        self._prepare(tol)

        def hook(record: Record) -> None:
            self.energies.append(float(record.values[0]))
            self._note_local_energies()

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
        solver, direction = self._solver, choice(direction, "direction", ("R", "L"))
        cap = update_opts.pop("max_bond", None) or max(solver.caps.entries)
        cap = max(solver.caps.entries) if cap == -1 else whole(cap, "max_bond", 1)
        cutoff = fraction(update_opts.pop("cutoff", 1e-10), "cutoff", 1)
        mode = choice(update_opts.pop("cutoff_mode", "sum2"), "cutoff_mode", CUTOFF_POWERS)
        _ignore(update_opts)
        self._prepare(0.0)
        target = solver.limits._replace(
            tol=math.inf, cap=cap, cutoff=cutoff ** CUTOFF_POWERS[mode], cutoff_power=1, final=False
        )
        with managed_threads():
            record = solver.run.advance(target, direction)
        solver.caps, solver.cutoffs = (
            x._replace(first=x.first + 1) for x in (solver.caps, solver.cutoffs)
        )
        solver.ending = "Only single sweeps have run: call solve()."
        self._note_local_energies()
        if verbosity:
            print(summary(record), flush=True)
        return float(record.values[0])

    def sweep_right(self, canonize: bool = True, verbosity: int = 0, **update_opts: Any) -> float:
        """`sweep` to the right."""
        return self.sweep("R", canonize, verbosity, **update_opts)

    def sweep_left(self, canonize: bool = True, verbosity: int = 0, **update_opts: Any) -> float:
        """`sweep` to the left."""
        return self.sweep("L", canonize, verbosity, **update_opts)

    def _note_local_energies(self) -> None:
        values = self._solver.run.progress.reports[-1].site_values
        self.local_energies.append(tuple(float(x.at(0)[0]) for x in values))

    @property
    def _unstarted(self) -> bool:
        progress = self._solver.run.progress
        return progress.state is None and not progress.recent

    def _prepare(self, tol: float) -> None:
        """Take up the options, and make the start if there is none yet."""
        solver, opts = self._solver, self.opts
        mode = choice(opts["bond_compress_cutoff_mode"], "bond_compress_cutoff_mode", CUTOFF_POWERS)
        reduction, steps = opts["local_eig_tol"], opts["local_eig_maxiter"]
        solver.limits = Target(
            math.inf,
            0,
            value_tol=tol,
            by_change=True,
            cutoff_power=CUTOFF_POWERS[mode],
            reduction=reduction and fraction(reduction, "local_eig_tol", 1),
            steps=steps and whole(steps, "local_eig_maxiter", 1),
        )
        _ignore(
            [key for key in opts.keys() - OPTS.keys() if opts[key] != self._seen_opts.get(key, ...)]
        )
        self._seen_opts = dict(opts)
        if self._unstarted:
            solver.start()

    @property
    def result(self) -> EigenResult:
        """All k pairs so far, with their true residuals and their evidence, as from `eigsh`."""
        return self._solver.result

    @property
    def energy(self) -> float:
        """The best eigenvalue so far: that of `state`."""
        return float(self.result.w[0])

    @property
    def state(self) -> qtn.MatrixProductState:
        """A copy of the best eigenvector so far."""
        state = self.result.V.vector(0)
        state.site_ind_id = self._site_ind_id
        return state

    @property
    def TN_energy(self) -> qtn.TensorNetwork:
        """The network of the energy, with the tags "_KET", "_HAM" and "_BRA"."""
        ket = self.state
        layers = {"_BRA": ket.H, "_HAM": self.ham.copy(), "_KET": ket}
        for tag, layer in layers.items():
            layer.add_tag(tag)
        layers["_BRA"].align_(layers["_HAM"], ket)
        return layers["_BRA"] | layers["_HAM"] | ket


class DMRG1(DMRG):
    """`DMRG` with one-site sweeps, and the arguments of quimb's ``DMRG1``."""

    def __init__(
        self,
        ham: qtn.MatrixProductOperator,
        which: str = "SA",
        bond_dims: Any = None,
        cutoffs: Any = 1e-8,
        p0: Any = None,
        **options: Any,
    ) -> None:
        caps = range(10, 1001, 10) if bond_dims is None else bond_dims
        super().__init__(ham, caps, cutoffs, 1, which, p0, **options)


class DMRG2(DMRG):
    """`DMRG` with two-site sweeps, and the arguments of quimb's ``DMRG2``."""

    def __init__(
        self,
        ham: qtn.MatrixProductOperator,
        which: str = "SA",
        bond_dims: Any = None,
        cutoffs: Any = 1e-8,
        p0: Any = None,
        **options: Any,
    ) -> None:
        caps = [2**n for n in range(3, 11)] if bond_dims is None else bond_dims
        super().__init__(ham, caps, cutoffs, 2, which, p0, **options)


def _quimb_opts(cyclic: bool) -> dict[str, Any]:
    """So that a script can read any entry."""
    return sys.modules[qtn.DMRG.__module__].get_default_opts(cyclic)


def _ignore(names: Iterable[str]) -> None:
    if names := sorted(names):
        warnings.warn(
            f"Ignored, since it has no meaning in quimb_svd: {', '.join(names)}.", stacklevel=4
        )
