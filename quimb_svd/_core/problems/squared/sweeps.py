"""The extreme singular values as the eigenvalues of AᴴA, which is formed as an MPO:

    minimize (or maximize)  trace(Vᴴ AᴴA V)  subject to  Vᴴ V = I.

This is plain DMRG, and far cheaper than R factors. Unlike sweeps of U and V together, it is not
held back by a U that has yet to follow V. But rounding of ε‖A‖² hides small values, so a run goes
back to the problem that it came from where that matters. The values and the residuals that are
reported always come from A itself. The method is the ALS-EIG of Lee and Cichocki ("Very Large-Scale
Singular Value Decomposition Using Tensor Train Networks").
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...krylov import (
    HIGHEST,
    LARGEST_DENSE,
    LOWEST,
    LinearMap,
    Objective,
    Solved,
    SolverOptions,
    SolverReport,
    find_eigenpairs,
)
from ...networks import MPO, MPS, V_SIDE, Operators, Sandwich, Shortcut, multiply
from ...sweep import (
    SQUARED_SMALL_TUNING,
    SQUARED_TUNING,
    Accuracy,
    Expansion,
    LocalSolution,
    Measuring,
    Problem,
    Solution,
    Stream,
    Tuning,
    deflate,
    solve_by_sector,
)
from ...tensors import TINY, Array, Noise, Scaled, Tensor, Truncation
from ...tensors import linalg as la
from ..variational import Variational

ROUNDING_SHARE = 0.1
"""The rounding of the square may use up this part of the error that is allowed."""
LEFT_CUTOFF = 0.25
"""This share of the tolerance is for truncating U, over all sites together."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Squared(Variational):
    """The sweeps on AᴴA. The one MPS is V, and the local values are singular values of A."""

    square: MPO
    unsquared: Variational
    """This has the same vectors, and all their digits."""

    @property
    def end(self) -> Objective:
        return LOWEST if self.objective.seeks_smallest else HIGHEST

    @property
    def hermitian_form(self) -> tuple[MPO, Objective]:
        return self.square, self.end

    @cached_property
    def tuning(self) -> Tuning:
        """Only the clusters of a grid repay exact solves of the usual size."""
        usual = SQUARED_SMALL_TUNING if self.objective.seeks_smallest else SQUARED_TUNING
        return usual._replace(largest_exact=LARGEST_DENSE) if self.mpo.is_on_grid else usual

    def environments(self) -> dict[str, Sandwich]:
        return {"A": Sandwich(self.square, V_SIDE, V_SIDE), **self.deflation.environments}

    def solve_local(
        self, operators: Operators, guesses: list[Tensor], options: SolverOptions, noise: Noise
    ) -> LocalSolution:
        """Find the extreme eigenpairs of the projected AᴴA, and take the roots."""
        op = operators["A"]
        exponent, odd = divmod(op.exponent, 2)  # The roots need a whole power of two.
        unit, norm = 2.0**odd, self.norm.scalar_at(exponent) if self.norm else 0.0
        options = options._replace(scale=float(norm**2 / unit) or TINY)

        def solve(op: LinearMap, rows: Array) -> Solved:
            return find_eigenpairs(op, rows, self.end, self.adjust(options, op, rows), noise)

        deflated = deflate(solve, operators, options.slack, hermitian=True)
        w, v, _, report = solve_by_sector(deflated, op, guesses[V_SIDE], self.end, False)
        s, gains = np.sqrt(unit * w.clip(0)), unit * report.gains
        report = report._replace(gains=gains, drops=unit**2 * report.drops)
        return LocalSolution(Scaled(s, exponent), (v,), self.convert_report(report, s, norm))

    def adjust(self, options: SolverOptions, op: LinearMap, guess: Array) -> SolverOptions:
        """Return the options for a local solve on the square, given those for triplets."""
        return options

    @abstractmethod
    def convert_report(self, report: SolverReport, s: np.ndarray, norm: float) -> SolverReport:
        """Turn a report on the squares into one on the singular values `s` and their triplets."""

    def expansion_terms(self, operators: Operators, local: LocalSolution) -> tuple[Expansion]:
        """Expand by AᴴA·V."""
        return (Expansion(operators["A"], local.blocks[V_SIDE], diagonalize=True),)

    def extract(self, U: MPS, V: MPS, rule: Truncation, shortcut: Shortcut = None) -> Solution:
        return self.unsquared.extract(U, V, rule, shortcut)

    def find_exact_form(self, accuracy: Accuracy | None) -> Problem | None:
        """Rounding of the square moves a value s, and its residual, by that rounding over s."""
        if accuracy is None:
            return self.unsquared
        precision, tol = self.precision, accuracy.tolerance.tol
        # It follows the terms if those cancel. Either bound on their size can be far too high.
        level = Scaled.of(1.0, self.square.exponent // 2).scalar_at(accuracy.exponent)
        terms = min(accuracy.rounding / precision.value_rounding, max(level, accuracy.scale))
        rounding = (precision.value_rounding - self.mpo.operator_error) * terms**2
        allowed = np.minimum(accuracy.allow_errors(), tol * (accuracy.scale or 1.0))
        has_digits = (rounding < ROUNDING_SHARE * allowed * accuracy.values).all()
        return None if has_digits else self.unsquared

    def apply_to_vectors(self, V: MPS, s: Scaled, rule: Truncation) -> MPS:
        """Return A·V, with each vector scaled by its value to weigh about the same."""
        sizes = np.maximum(s.mantissas, self.precision.attainable**0.5 * s.mantissas.max() or 1.0)
        rows = la.normalize_rows(V.rows) * la.like(sizes.min() / sizes[:, None], V.rows)
        return multiply(self.mpo, V.with_rows(rows), rule, self.make_noise(Stream.MEASUREMENT))

    def choose_left_truncation(self, how: Measuring) -> Truncation:
        """An error in U adds to the residual in full, however stiff the operator is for V."""
        rule = how.settings.truncation
        return rule._replace(delta=min(rule.delta, LEFT_CUTOFF * how.tol / len(self.mpo) ** 0.5))
