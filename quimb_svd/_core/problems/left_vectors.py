"""The left singular vectors of small values s, given the right ones:

    minimize  ‖Aᴴ u − s v‖² + ‖A v − s u‖²  for each u.

The usual u = A·v / s would magnify the error of v by the condition number. This fit is least
squares with Tikhonov damping: (A Aᴴ + s²) u = 2 s A·v. It is swept as in Holtz, Rohwedder and
Schneider, "The alternating linear scheme for tensor optimization in the tensor train format".
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import tensors as tn
from ..krylov import LARGEST_DENSE, SMALLEST, LinearMap, Solved, SolverOptions, fit_left_vectors
from ..networks import (
    MPS,
    U_SIDE,
    V_SIDE,
    Isometries,
    Operators,
    Sandwich,
    check_room,
    compress,
    shift_to_end,
    unite,
)
from ..subspaces import NARROW_BOND, projection
from ..sweep import (
    DEFLATION,
    LEAST_EXPANSION,
    SMALL_VALUE_TUNING,
    Expansion,
    LocalSolution,
    Measuring,
    Problem,
    Report,
    Settings,
    Solution,
    State,
    StopRule,
    T,
    Tuning,
    choose_first_bond_limit,
    deflate,
    has_stalled,
    restart_from,
    solve_within,
    sweep_until,
)
from ..tensors import Array, Noise, Scaled, Tensor
from ..tensors import linalg as la
from .ritz import apply_operator, finish_solution, measure_triplets

MOST_SWEEPS, STALLED = 16, 0.7
"""The fit gives up after so many sweeps, or after one that leaves this part of the residual."""
HIDDEN = 0.6
"""U is fitted by exact local solves if the values, over the norm, are below ε to this power."""
WIDEST = 26
"""This is the largest bond of U at which those exact solves are affordable."""
TOO_NARROW = 3
"""Suppose that the fit stalls although U has the bond of V. If its residual exceeds this many times
the values, U needs a larger bond. Otherwise V has not converged, and the fit stops."""
COARSEST = 0.01
"""The fit begins at A·V, which is truncated by at most this, and to about twice the bond of V."""
NEAR_ZERO = 10
"""For values below this many times the tolerance, the start also holds null vectors of Aᴴ."""
PARTED = 20
"""The two environments' scales may part by this many bits, as they do while U is still poor."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LeftVectors(Problem):
    """The fit of U to a V with the singular values `s`. The MPSs are U and V, but V is fixed."""

    s: Scaled

    def environments(self) -> dict[str, Sandwich]:
        """Keep UᴴAV and the R factors of Aᴴ·U, from which V's deflation vectors are projected."""
        right, left = self.deflation.rows, self.deflation.left_rows
        return {
            "A": Sandwich(self.mpo, U_SIDE, V_SIDE),
            "adjoint": Sandwich(self.mpo.adjoint, None, U_SIDE, right and right.adjoint),
            **({DEFLATION: Sandwich(left, None, U_SIDE)} if left else {}),
        }

    def solve_local(
        self, operators: Operators, guesses: list[Tensor], options: SolverOptions, noise: Noise
    ) -> LocalSolution:
        """Solve (A Aᴴ + s²) u = 2 s A·v within U's isometries, in the R factor's units."""
        guess, v = guesses
        mixed, factor = operators["A"], operators["adjoint"].on(guess)
        ratio = 2.0 ** max(-1000, min(mixed.exponent - factor.exponent, PARTED))
        s = np.minimum(self.s.at(factor.exponent), 2.0**PARTED)

        def solve(op: LinearMap, guess: Array, targets: Array) -> Solved:
            return fit_left_vectors(op, guess, options, targets, s)

        check_room(factor.shape[1], len(guess))
        deflated, targets = deflate(solve, operators, options.slack), tn.to_rows(mixed.apply(v))
        _, u, products, report = deflated(factor, tn.to_rows(guess), targets * ratio)
        left_block = tn.from_rows(products, factor.spaces[0])
        return LocalSolution(self.s, (tn.with_rows(guess, u), v), report, left_block)

    def expansion_terms(self, operators: Operators, local: LocalSolution) -> tuple[Expansion, None]:
        """Expand U by A(Aᴴ·U)."""
        factor = operators["adjoint"].on(local.blocks[U_SIDE])
        return Expansion(factor.adjoint, local.left_block), None

    def measure(self, state: State, how: Measuring) -> Solution:
        U, V = state.vectors
        return finish_solution(self, measure_triplets(self.mpo, U, V, self.s))

    def select_sides(self, rows: T, cols: T) -> tuple[T, ...]:
        return rows, cols

    @cached_property
    def tuning(self) -> Tuning:
        return SMALL_VALUE_TUNING


def fit_left(
    right: Problem,
    V: MPS,
    how: Measuring,
    noise: Noise,
    measure: Callable[[MPS, MPS], Solution] | None = None,
) -> Solution:
    """Fit U to the vectors V of the problem `right`, until the residual is met or stalls.

    V's block is last. If a function `measure` of U and V is given, its residual is what counts.
    """
    fit = _Fit(right, V, how, noise, measure)
    if how.hurried or fit.residual <= how.tol:
        return fit.best
    # Where V needed exact local solves, iterating would fill the bonds of U with noise too.
    bond, state = fit.V.max_bond, fit.start
    are_hidden = fit.relative_values.max() < la.eps(V.block) ** HIDDEN
    is_exact = are_hidden or right.needs_exact_solves(fit.problem.s)
    stages = _list_exact_stages(how.settings, state.k, bond) if is_exact else []
    if stages:
        state = fit.restart(compress(state.vectors[U_SIDE], stages[0].truncation).left)
    for settings in *stages, how.settings:
        state, _ = sweep_until(fit.problem, state, fit.make_stop_rule(settings), noise)
        is_as_wide = settings.truncation.max_bond >= bond
        v_is_rough = is_as_wide and fit.residual < TOO_NARROW * la.length(fit.relative_values)
        if fit.residual <= how.tol or v_is_rough:
            break
    return fit.best


class _Fit:
    """The problem for U, the state from which its sweeps `start`, and the `best` solution."""

    def __init__(
        self,
        right: Problem,
        V: MPS,
        how: Measuring,
        noise: Noise,
        measure: Callable[[MPS, MPS], Solution] | None,
    ) -> None:
        assert right.norm
        self.how, self.noise, self._measure = how, noise, measure
        (self.V,), s, _ = restart_from(right, [V], noise)
        self.relative_values = s.over(right.norm)
        deflation = replace(right.deflation, must_span=False)
        self.problem = LeftVectors(right.mpo, SMALLEST, right.norm, right.sector, deflation, s=s)
        # The united isometries are several times as wide as U, and would slow the first sweep.
        self.start = self._compress(self.restart(self._guess_isometries()))
        self.best = self._measure_as_it_is(self.start)

    @property
    def residual(self) -> float:
        return self.best.relative_residual(self.problem.norm)

    def _guess_isometries(self) -> Isometries:
        """Unite the isometries of A·V, of any earlier U, and of likely null vectors of Aᴴ."""
        mpo, V, rule = self.problem.mpo, self.V, self.how.settings.truncation
        # Most of A·V is the error of V where s is small, so only its leading part is worth keeping.
        delta = min(COARSEST, rule.delta / (la.length(self.relative_values) or rule.delta))
        rough = rule._replace(
            delta=delta, max_bond=min(rule.max_bond, 2 * V.max_bond + NARROW_BOND)
        )
        parts = [apply_operator(mpo, V, rough, equalize=False).left]
        if mpo.row_dims == mpo.col_dims and not mpo.charges:  # On a grid, U is as smooth as V.
            parts.append(V.left)
        if guess := self.how.left_guess:
            parts.append(shift_to_end(guess.orient(V.mirrored), rule).left)
        zeros = int((self.relative_values < NEAR_ZERO * self.how.tol).sum())
        if zeros and not self.problem.sector:
            adjoint = mpo.orient(V.mirrored).adjoint
            parts.append(projection.keep_lightest(adjoint, zeros, 2 * zeros + NARROW_BOND))
        return unite(*parts)

    def restart(self, isometries: Isometries) -> State:
        """Return the best U within these isometries, beside V."""
        V = self.V
        return solve_within(
            self.problem, (isometries, V.left), V.mirrored, len(V.block), self.noise, [None, V]
        )

    def measure(self, state: State) -> Solution:
        """Compress the state's U, and measure it with the original V."""
        return self._measure_as_it_is(self._compress(state))

    def _compress(self, state: State) -> State:
        return self.restart(compress(state.vectors[U_SIDE], self.how.settings.truncation).left)

    def _measure_as_it_is(self, state: State) -> Solution:
        U = state.vectors[U_SIDE]
        if self._measure:
            return self._measure(U, self.V)
        return self.problem.measure(State((U, self.V), state.values), self.how)

    def make_stop_rule(self, settings: Settings) -> StopRule:
        """Return a rule that measures after each whole sweep, and stops unless that has helped."""

        def stop_at_stall(state: State, reports: Sequence[Report]) -> Settings | None:
            if not reports or len(reports) % 2:
                return settings
            before, norm = self.residual, self.problem.norm
            self.best = min(self.best, self.measure(state), key=lambda x: x.relative_residual(norm))
            is_done = self.residual <= self.how.tol or len(reports) == 2 * MOST_SWEEPS
            return None if is_done or has_stalled([before, self.residual], 1, STALLED) else settings

        return stop_at_stall


def _list_exact_stages(settings: Settings, k: int, bond: int) -> list[Settings]:
    """Return settings for exact local solves at about V's `bond`, unless those are too dear."""
    rule, solver = settings.truncation, settings.solver._replace(dense=LARGEST_DENSE)
    limit = max(choose_first_bond_limit(k), min(bond + LEAST_EXPANSION, WIDEST))
    exact = settings._replace(truncation=rule._replace(max_bond=limit), solver=solver)
    return [exact] if limit <= min(WIDEST, rule.max_bond) else []
