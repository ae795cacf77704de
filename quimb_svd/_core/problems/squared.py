"""The extreme singular values as the eigenvalues of AᴴA, which is formed as an MPO:

    minimize (or maximize)  trace(Vᴴ AᴴA V)  subject to  Vᴴ V = I.

This is plain DMRG, and far cheaper than R factors. Unlike sweeps of U and V together, it is not
held back by a U that has yet to follow V. But rounding of ε‖A‖² hides small values, so a run goes
back to the problem that it came from where that matters. The values and the residuals that are
reported always come from A itself. The method is the ALS-EIG of Lee and Cichocki ("Very Large-Scale
Singular Value Decomposition Using Tensor Train Networks").
"""

import itertools
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import tensors as tn
from ..krylov import (
    HIGHEST,
    LOWEST,
    LinearMap,
    Objective,
    Solved,
    SolverOptions,
    SolverReport,
    find_eigenpairs,
    solve_shifted,
)
from ..networks import (
    MPO,
    MPS,
    U_SIDE,
    V_SIDE,
    Operators,
    Sandwich,
    Shortcut,
    Sketch,
    check_room,
    compress,
    multiply,
    shift_to_end,
)
from ..prepare import form_square
from ..subspaces import NARROW_BOND, ROUGH_CUTOFF, projection
from ..sweep import (
    BEST_REDUCTION,
    SQUARED_SMALL_TUNING,
    SQUARED_TUNING,
    Accuracy,
    Expansion,
    LocalSolution,
    Measuring,
    Problem,
    Report,
    Settings,
    Solution,
    State,
    Stream,
    T,
    Tuning,
    deflate,
    has_stalled,
    restart_from,
    solve_by_sector,
    sweep_until,
)
from ..tensors import EPS, TINY, Array, Noise, Scaled, Tensor, Truncation
from ..tensors import linalg as la
from .generators.known_zeros import KnownZeros
from .largest import Largest, LargestValues
from .left_vectors import COARSEST, LeftVectors
from .smallest import Smallest, SmallestValues
from .variational import FINER_CUTOFF, Variational

ROUNDING_SHARE = 0.1
"""The rounding of the square may use up this part of the error that is allowed."""
GRADED = 0.1
"""If the largest values span more than this ratio, the lesser ones weigh too little in a square."""
LEFT_CUTOFF = 0.25
"""This share of the tolerance is for truncating U, over all sites together."""
SOFT = 0.1
"""The residual of a square shows a soft mode too small by that mode's value over the norm. So for
the smallest values, local solves aim at this part of the usual tolerance."""
STILL_FITS = 1e-3
"""An earlier U is of use if a local solve gives it a norm this near to one."""
CHEAP_PRODUCT = 100
"""Up to this product of the bonds, the fit of U begins at the whole of A·V."""
MOST_FITS, STALLED = 8, 0.7
"""The fit of U ends after so many half sweeps, or after one that leaves this part of the residual.
"""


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

    def environments(self) -> dict[str, Sandwich]:
        return {"A": Sandwich(self.square, V_SIDE, V_SIDE), **self.deflation.environments}

    def solve_local(
        self, operators: Operators, guesses: list[Tensor], options: SolverOptions, noise: Noise
    ) -> LocalSolution:
        """Find the extreme eigenpairs of the projected AᴴA, and take the roots."""
        op = operators["A"]
        exponent, odd = divmod(op.exponent, 2)
        unit, norm = 2.0**odd, self.norm.scalar_at(exponent) if self.norm else 0.0
        options = self.adjust_options(options._replace(scale=float(norm**2 / unit) or TINY))

        def solve(op: LinearMap, rows: Array) -> Solved:
            return find_eigenpairs(op, rows, self.end, options, noise)

        deflated = deflate(solve, operators, options.slack, hermitian=True)
        w, v, _, report = solve_by_sector(deflated, op, guesses[V_SIDE], self.end, False)
        s, gains = np.sqrt(unit * w.clip(0)), unit * report.gains
        report = self.convert_report(
            report._replace(gains=gains, drops=unit**2 * report.drops), s, norm
        )
        return LocalSolution(Scaled(s, exponent), (v,), report)

    def adjust_options(self, options: SolverOptions) -> SolverOptions:
        return options

    @abstractmethod
    def convert_report(self, report: SolverReport, s: np.ndarray, norm: float) -> SolverReport:
        """Turn a report on the squares into one on the singular values `s` and their triplets."""

    def expansion_terms(self, operators: Operators, local: LocalSolution) -> tuple[Expansion]:
        """Expand by AᴴA·V."""
        return (
            Expansion(
                operators["A"],
                local.blocks[V_SIDE],
                diagonalize=True,
            ),
        )

    def extract(self, U: MPS, V: MPS, rule: Truncation, shortcut: Shortcut = None) -> Solution:
        return self.unsquared.extract(U, V, rule, shortcut)

    def find_exact_form(self, accuracy: Accuracy | None) -> Problem | None:
        """Rounding of the square moves a value s, and its residual, by that rounding over s."""
        if accuracy is None:
            return self.unsquared
        precision, tol = self.precision, accuracy.tolerance.tol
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
        return multiply(self.mpo, V.with_rows(rows), rule)

    def choose_left_truncation(self, how: Measuring) -> Truncation:
        """An error in U adds to the residual in full, however stiff the operator is for V."""
        rule = how.settings.truncation
        return rule._replace(delta=min(rule.delta, LEFT_CUTOFF * how.tol / len(self.mpo) ** 0.5))


@dataclass(frozen=True, eq=False, kw_only=True)
class SquaredLargest(Squared, LargestValues):
    """The largest singular triplets from AᴴA. U is A·V."""

    def convert_report(self, report: SolverReport, s: np.ndarray, norm: float) -> SolverReport:
        """With u along A·v, the residual of a triplet is that of the square over s."""
        sizes = np.maximum(s, GRADED * s.max() or 1.0)
        return report._replace(gains=report.gains / (2 * sizes), drops=report.drops / sizes**2)

    def measure(self, state: State, how: Measuring) -> Solution:
        V = self.prepare_vectors(state, how)
        U = self.apply_to_vectors(V, state.values, self.choose_left_truncation(how))
        return self.measure_sides(U, V, state.values, how)

    def survey_spectrum(self, state: State) -> None:
        """The spectrum does not decay, or the operator would not have been squared."""

    def find_exact_form(self, accuracy: Accuracy | None) -> Problem | None:
        is_graded = accuracy and accuracy.values.min() < GRADED * accuracy.values.max()
        return self.unsquared if is_graded else super().find_exact_form(accuracy)

    @cached_property
    def tuning(self) -> Tuning:
        return SQUARED_TUNING


@dataclass(frozen=True, eq=False, kw_only=True)
class SquaredSmallest(Squared, SmallestValues):
    """The smallest singular triplets from AᴴA. U is fitted on AAᴴ."""

    unsquared: "Smallest"
    left_square: MPO

    @property
    def known_zeros(self) -> KnownZeros | None:
        return self.unsquared.known_zeros

    def adjust_options(self, options: SolverOptions) -> SolverOptions:
        return options._replace(tol=SOFT * options.tol)

    def convert_report(self, report: SolverReport, s: np.ndarray, norm: float) -> SolverReport:
        """Once U is fitted, the square of a triplet's residual is about the error of s²."""
        gains = np.hypot(s, report.gains**0.5) - s
        return _weigh_by_gain(report, float(s.min()), norm)._replace(gains=gains, drops=0.0)

    def measure(self, state: State, how: Measuring) -> Solution:
        """Begin with U = A·V, in which the error of V is magnified, and sweep that error away."""
        assert self.norm
        noise, rule = self.make_noise(Stream.MEASUREMENT), self.choose_left_truncation(how)
        (V,), s, _ = restart_from(self, [self.prepare_vectors(state, how)], noise)
        fit = SquaredLeftVectors(
            self.mpo, norm=self.norm, sector=self.sector, s=s, square=self.left_square
        )
        start = self._begin_fit(fit, V, how.left_guess, rule, noise)
        settings = how.settings._replace(truncation=rule)

        def stop_at_tol(_: State, reports: Sequence[Report]) -> Settings | None:
            seen = [x.residual for x in reports]
            rate = min(1, seen[-1] / (seen[-2] or 1.0)) if len(seen) > 1 else 1.0
            is_done = seen and seen[-1] * max(rate, BEST_REDUCTION) <= 0.5 * how.tol
            gives_up = how.hurried or len(seen) == MOST_FITS or has_stalled(seen, 1, STALLED)
            return None if is_done or gives_up else settings

        fitted, _ = sweep_until(fit, start, stop_at_tol, noise)
        U = compress(fitted.vectors[U_SIDE], rule._replace(delta=rule.delta / FINER_CUTOFF))
        if U.mirrored != V.mirrored:
            U = shift_to_end(U.mirror(), rule._replace(delta=rule.delta / FINER_CUTOFF))
        return self.conclude(self.extract(U, V, rule, how.sketch), how.sketch)

    def _begin_fit(
        self, fit: "SquaredLeftVectors", V: MPS, guess: MPS | None, rule: Truncation, noise: Noise
    ) -> State:
        """Begin at an earlier U if that still fits V, and else at the part of A·V above its error.
        """
        assert self.norm
        if (
            guess
            and len(guess.block) == len(V.block)
            and self.mpo.max_bond * V.max_bond > CHEAP_PRODUCT
        ):
            U = shift_to_end(guess.orient(V.mirrored), rule)
            state = restart_from(
                fit, [fit.swept_spaces(V.mirrored)[U_SIDE].project(U, rule), V], noise
            )
            if abs(la.row_norms(state.vectors[U_SIDE].rows) - 1).max() < STILL_FITS:
                return state
        if self.mpo.max_bond * V.max_bond > CHEAP_PRODUCT:  # A smaller V is often exact.
            magnified = rule.delta / float(fit.s.over(self.norm).min() or rule.delta)
            rule = rule._replace(delta=max(rule.delta, min(COARSEST, magnified)))
        return restart_from(fit, [self.apply_to_vectors(V, fit.s, rule), V], noise)

    def choose_sketch(self, values: Scaled, spectrum: Scaled | None) -> Sketch:
        return Sketch(self.make_noise(Stream.SKETCH))

    def conclude(self, solution: Solution, shortcut: Shortcut = None) -> Solution:
        return self.unsquared.conclude(solution, shortcut)

    def order_sides(self, U: T, V: T) -> tuple[T, T]:
        return self.unsquared.order_sides(U, V)

    def select_guess(self, U: MPS | None, V: MPS, rule: Truncation) -> tuple[MPS, ...]:
        return self.unsquared.select_guess(U, V, rule)

    @cached_property
    def tuning(self) -> Tuning:
        return SQUARED_SMALL_TUNING


@dataclass(frozen=True, eq=False, kw_only=True)
class SquaredLeftVectors(LeftVectors):
    """The fit of U, with AAᴴ formed as the MPO `square`. No value may be near zero."""

    square: MPO

    def environments(self) -> dict[str, Sandwich]:
        return {
            "A": Sandwich(self.mpo, U_SIDE, V_SIDE),
            "square": Sandwich(self.square, U_SIDE, U_SIDE),
        }

    def solve_local(
        self, operators: Operators, guesses: list[Tensor], options: SolverOptions, noise: Noise
    ) -> LocalSolution:
        """Solve (AAᴴ + s²) u = 2 s A·v within U's isometries, in the units of the square."""
        assert self.norm
        guess, v = guesses
        mixed, op = operators["A"], operators["square"].on(guess)
        exponent, odd = divmod(op.exponent, 2)
        s, norm = (x.at(exponent) * 0.5 ** (odd / 2) for x in (self.s, self.norm))
        s = np.maximum(s, self.precision.attainable**0.5 * norm)
        factors = Scaled(2 * s * 0.5 ** (odd / 2), mixed.exponent).at(exponent)
        targets = tn.to_rows(mixed.apply(v)) * la.like(factors[:, None], tn.stored_entries(v))
        check_room(op.shape[1], len(guess))
        options = options._replace(tol=SOFT * options.tol, scale=float(norm[0] ** 2))
        _, u, _, report = solve_shifted(op, tn.to_rows(guess), options, targets, s**2)
        report = _weigh_by_gain(report, float(s.min()), float(norm[0]))
        return LocalSolution(self.s, (tn.with_rows(guess, u), v), report)

    def expansion_terms(self, operators: Operators, local: LocalSolution) -> tuple[Expansion, None]:
        """Expand U by AAᴴ·U."""
        return Expansion(
            operators["square"],
            local.blocks[U_SIDE],
            diagonalize=True,
        ), None

    @cached_property
    def tuning(self) -> Tuning:
        return SQUARED_SMALL_TUNING


def _weigh_by_gain(report: SolverReport, least: float, norm: float) -> SolverReport:
    """Turn the residuals of a square into those of triplets, whose `least` value is given.

    An error e in a mode of value σ adds e·σ to the second, e·σ² to the first, and e²σ² to the gain.
    """
    gained = float(np.sum(report.gains)) ** 0.5 / (norm or 1.0)
    before = max(report.before, min(gained, report.before * norm / (least or TINY)))
    return report._replace(before=before, after=report.after * before / (report.before or 1.0))


def square_if_quicker(problem: Variational) -> Variational | None:
    """Return the same problem on AᴴA, if that has few enough channels to be the quicker one."""
    mpo, deflation = problem.mpo, problem.deflation
    if deflation.must_span or deflation.left_vectors or len(mpo) < 2 or la.eps(mpo.cores[0]) > EPS:
        return None
    shared = {x: getattr(problem, x) for x in ("objective", "norm", "sector", "deflation", "seed")}
    if isinstance(problem, Largest):
        square = not _may_decay(mpo) and form_square(mpo, 3 * mpo.max_bond)
        return SquaredLargest(mpo, square=square, unsquared=problem, **shared) if square else None
    if (
        isinstance(problem, Smallest)
        and (square := form_square(mpo, 128))
        and (left := form_square(mpo.adjoint, 128))
    ):
        return SquaredSmallest(
            mpo, k=problem.k, square=square, left_square=left, unsquared=problem, **shared
        )
    return None


def _may_decay(mpo: MPO) -> bool:
    """Return whether a narrow projection keeps most of the weight, on the first sites of an end."""
    for side in mpo, mpo.mirror:
        steps = projection.keep_heaviest(side, 1, NARROW_BOND, ROUGH_CUTOFF)
        if sum(lost for *_, lost in itertools.islice(steps, 8)) < 0.1:
            return True
    return False
