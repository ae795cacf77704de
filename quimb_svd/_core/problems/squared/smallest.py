"""The smallest singular triplets from AᴴA, for which U is fitted on AAᴴ."""

from dataclasses import dataclass

import numpy as np

from ...krylov import SMALLEST, LinearMap, SolverOptions, SolverReport
from ...networks import MPO, MPS, U_SIDE, Shortcut, Sketch, shift_to_end
from ...sweep import Measuring, Solution, State, Stream, T, restart_from
from ...tensors import Array, Noise, Scaled, Truncation
from ...tensors import linalg as la
from ..generators.known_zeros import KnownZeros
from ..left_vectors import COARSEST
from ..smallest import Smallest, SmallestValues
from .fit import SquaredLeftVectors, convert_residuals, tighten_for_soft_modes
from .sweeps import Squared

CHEAP_PRODUCT = 100
"""Up to this product of the bonds, the fit of U begins at the whole of A·V, which is often exact.
"""
STILL_FITS = 1e-3
"""An earlier U is a better start if a local solve gives it a norm this near to one."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SquaredSmallest(Squared, SmallestValues):
    """The lowest eigenvectors of AᴴA. If the user's matrix is wide, A is its adjoint."""

    unsquared: Smallest
    left_square: MPO
    """This is AAᴴ."""

    @property
    def known_zeros(self) -> KnownZeros | None:
        return self.unsquared.known_zeros

    def adjust(self, options: SolverOptions, op: LinearMap, guess: Array) -> SolverOptions:
        best = la.normalize_rows(guess[:1])
        square = abs(complex((best.conj() * op(best)).sum()))
        return tighten_for_soft_modes(options, (square / options.scale) ** 0.5)

    def convert_report(self, report: SolverReport, s: np.ndarray, norm: float) -> SolverReport:
        """The residuals are those that the triplets will have once U is fitted."""
        gains = np.hypot(s, report.gains**0.5) - s
        return convert_residuals(report, float(s.min()), norm)._replace(gains=gains, drops=0.0)

    def measure(self, state: State, how: Measuring) -> Solution:
        noise, rule = self.make_noise(Stream.MEASUREMENT), self.choose_left_truncation(how)
        (V,), s, _ = restart_from(self, [self.prepare_vectors(state, how)], noise)
        fit = SquaredLeftVectors(
            self.mpo, SMALLEST, self.norm, self.sector, s=s, square=self.left_square
        )
        how = how._replace(settings=how.settings._replace(truncation=rule))
        U = fit.sweep(self._begin_fit(fit, V, how, noise), how, noise)
        return self.conclude(self.extract(U, V, rule, how.sketch), how.sketch)

    def _begin_fit(self, fit: SquaredLeftVectors, V: MPS, how: Measuring, noise: Noise) -> State:
        """Begin at an earlier U if that still fits V, and else at A·V without its error."""
        assert self.norm
        rule, guess = how.settings.truncation, how.left_guess
        if self.mpo.max_bond * V.max_bond > CHEAP_PRODUCT:
            if guess and len(guess.block) == len(V.block):
                U = shift_to_end(guess.orient(V.mirrored), rule)
                U = fit.swept_spaces(V.mirrored)[U_SIDE].project(U, rule)
                state = restart_from(fit, [U, V], noise)
                if abs(la.row_norms(state.vectors[U_SIDE].rows) - 1).max() < STILL_FITS:
                    return state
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
