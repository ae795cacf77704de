"""The eigenvalues of a Hermitian operator that are nearest to σ:

    minimize  ‖(H − σ) V‖²  subject to  Vᴴ V = I.

This is the folded spectrum of Wang and Zunger ("Solving Schrödinger's equation around a desired
energy: Application to silicon quantum dots"), held as R factors so that nothing is squared. Here
`mpo` is H − σ. The sweeps see only distances from σ, and the signs come with the measurement.
"""

import functools
from dataclasses import dataclass

import numpy as np

from ..krylov import INNERMOST, LocalSolver, Objective, find_factor_triplets
from ..networks import (
    MPS,
    Shortcut,
    build_operator,
    compress,
    share_isometries,
    shift_to_end,
    shift_to_nearest_end,
)
from ..prepare import ROUNDING_MARGIN
from ..sweep import Accuracy, ErrorModel, Measuring, Solution, State, Stream
from ..tensors import Scaled, Truncation, to_common_units
from ..tensors import linalg as la
from .hermitian import Definite
from .left_vectors import fit_left
from .normal_equations import NormalEquations
from .ritz import extract_pairs, finish_solution
from .variational import FINER_CUTOFF, Variational

NEAREST = 0.01
"""No value may err by more than this part of the largest distance. Otherwise "nearest" would mean
nothing."""
DISTINCT = 0.1
"""The vector u adds to the span of v if it leaves that by this many times √tol."""
FINEST = 1e-8
"""A smaller tolerance counts as this one there."""


@dataclass(frozen=True, eq=False)
class NearestValues(Variational):
    """The errors of the eigenvalues nearest to σ, by whichever sweeps they are found."""

    sigma: float = 0.0

    @property
    def ranking(self) -> Objective:
        return INNERMOST

    @property
    def middle(self) -> Scaled:
        return self.mpo.mean_eigenvalue

    def model_errors(self, values: np.ndarray, exponent: int, scale: float) -> ErrorModel:
        """A poor vector may have its mean energy close to σ, so the values here are no bounds."""
        shift = Scaled.of(self.sigma).scalar_at(exponent)
        sizes = np.minimum(abs(values + shift), self.measure_from_middle(values, exponent).max())
        model = super().model_errors(values, exponent, scale)
        return model._replace(
            sizes=sizes,
            shift=shift,
            tie_size=scale,
            most_allowed=NEAREST * abs(values).max(),
            are_bounds=False,
        )

    def show_values(self, state: State, solution: Solution | None, rule: Truncation) -> np.ndarray:
        """Return the eigenvalues of H in the span of the vectors."""
        if solution:
            return self.sigma + solution.values.at(0)
        V = shift_to_nearest_end(state.V, rule)
        op = build_operator(self.mpo, V, V).on(V.block)
        values = la.to_host(la.eigh(V.rows.conj() @ op(V.rows).T)[0])
        return self.sigma + Scaled(values[abs(values).argsort()], op.exponent).at(0)

    def confirm(self, solution: Solution, accuracy: Accuracy, spectrum: Scaled | None) -> str:
        are_at_sigma = abs(accuracy.values).max() <= ROUNDING_MARGIN * accuracy.rounding
        return "no value can be nearer to sigma" if are_at_sigma else ""


@dataclass(frozen=True, eq=False)
class Interior(NearestValues, NormalEquations):
    """The eigenpairs nearest to a σ that may lie inside the spectrum. The one MPS is V."""

    solver: LocalSolver = find_factor_triplets

    def measure(self, state: State, how: Measuring) -> Solution:
        """Take the eigenpairs in the span of V. If those fail, fit U and take both spans."""
        V = self.prepare_vectors(state, how)
        plain = self.extract(V, V, how.settings.truncation)
        if how.hurried or plain.relative_residual(self.norm) <= how.tol:
            return plain
        noise, measure = self.make_noise(Stream.MEASUREMENT), functools.partial(self._part, how)
        parted = fit_left(self, V, how._replace(left_guess=None), noise, measure)
        return min(plain, parted, key=lambda x: x.relative_residual(self.norm))

    def _part(self, how: Measuring, U: MPS, V: MPS) -> Solution:
        """Return eigenpairs from singular vectors of H − σ, whose blocks are last.

        Where σ + d and σ − d are both eigenvalues, v may be any mixture of their vectors. Then u is
        another mixture, and the two together span both.
        """
        rule, (U, V) = how.settings.truncation, share_isometries(U, V)
        both = V.with_rows(la.concat([U.rows, V.rows]))
        both = both.orthonormalize(DISTINCT * max(how.tol, FINEST) ** 0.5)
        _, W, values, residuals, *_ = self.extract(both, both, rule)
        distances = np.hypot.reduce(to_common_units(values, residuals))
        nearest = np.sort(distances.argsort()[: len(V.block)]).tolist()
        W = compress(W.with_rows(W.rows[nearest]), rule._replace(delta=rule.delta / FINER_CUTOFF))
        return self.extract(W, W, rule)

    def extract(self, U: MPS, V: MPS, rule: Truncation, shortcut: Shortcut = None) -> Solution:
        return finish_solution(self, extract_pairs(self, V, rule, shortcut))

    def doubt(self, solution: Solution) -> str:
        """Doubt any eigenvector of H itself, if deflation has made levels that H does not have.

        Those lie between the levels of H, and may be far more entangled than the states of either.
        """
        if not ((X := self.deflation.vectors) and self.deflation.must_span):
            return ""
        assert self.norm
        V = shift_to_end(solution.V.orient(X.mirrored))
        op = build_operator(self.mpo, X, V).on(V.block)
        felt = Scaled(la.row_norms(op(V.rows) @ la.dag(X.rows)), op.exponent)
        couplings, residuals, norm = to_common_units(felt, solution.residuals, self.norm)
        if not (couplings <= residuals + ROUNDING_MARGIN * self.precision.attainable * norm).any():
            return ""
        return (
            "orthogonal_to is no eigenvector, so it makes new levels, and the sweeps may have "
            "missed one"
        )


@dataclass(frozen=True, eq=False)
class NearestOfDefinite(NearestValues, Definite):
    """The same for a σ outside the spectrum, where the nearest values are those at one end."""
