"""The largest singular values:

    maximize  trace(Uᴴ A V)  subject to  Uᴴ U = Vᴴ V = I.

On a site this is the SVD of A projected on both sets of isometries. The source is Lee and Cichocki,
"Very Large-Scale Singular Value Decomposition Using Tensor Train Networks".
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from .. import tensors as tn
from ..krylov import (
    LARGEST,
    OUTERMOST,
    LocalSolver,
    Objective,
    SolverOptions,
    find_largest_triplets,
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
    share_isometries,
    shift_to_end,
    shift_to_nearest_end,
)
from ..prepare import ROUNDING_MARGIN
from ..subspaces import measure_weight_outside, projection
from ..sweep import (
    Accuracy,
    ErrorModel,
    Expansion,
    LocalSolution,
    Measuring,
    Problem,
    Solution,
    State,
    Stream,
    T,
    draw_isometries,
    restart_from,
    solve_within,
)
from ..tensors import Noise, Scaled, Tensor, Truncation, to_common_units
from ..tensors import linalg as la
from . import certificate
from .hermitian import Hermitian
from .ritz import (
    apply_operator,
    extract_hermitian_triplets,
    extract_triplets,
    finish_solution,
    svd_on_span,
)
from .variational import Variational, weigh_by_size

LOOSE = 300
"""A Gram matrix may give the residual if the tolerance is this many times its rounding error."""
SHARP = 25
"""That residual counts if it is this many times the error, and so right to a thousandth."""
NOISE = 3
"""A value is mere noise unless it is this many times its residual."""


@dataclass(frozen=True, eq=False)
class LargestValues(Variational):
    """The errors and proofs of the largest singular values, by whichever sweeps they are found.

    Only for these does a norm of the operator bound the values that were missed.
    """

    may_need_exact_residual: ClassVar[bool] = True

    def measure(self, state: State, how: Measuring) -> Solution:
        if how.sketch:
            return self.bound_missed(super().measure(state, how))
        vectors = self.compress_vectors(state, how.settings.truncation)
        return self.measure_sides(vectors[U_SIDE], vectors[V_SIDE], state.values, how)

    def measure_sides(self, U: MPS, V: MPS, values: Scaled, how: Measuring) -> Solution:
        """Measure by a sketch if one is allowed, else by a Gram matrix, and else exactly."""
        quick = None if how.sketch else self._extract_by_gram(U, V, values, how)
        return self.bound_missed(quick or self.extract(U, V, how.settings.truncation, how.sketch))

    def _extract_by_gram(self, U: MPS, V: MPS, values: Scaled, how: Measuring) -> Solution | None:
        """Bound the residuals by a Gram matrix, if they stand far above its rounding."""
        if self.mpo.charges or not all(isinstance(x.block, np.ndarray) for x in (U, V)):
            return None
        hidden = certificate.bound_gram_rounding(self.mpo, len(V.block))
        sizes, (rounding,) = to_common_units(values, hidden)
        if not how.tol * abs(sizes).max() > LOOSE * rounding:
            return None
        found = self.extract(U, V, how.settings.truncation, "gram")
        residuals, exponent = found.residuals
        if not residuals.min() > SHARP * (rounding := hidden.at(exponent)):
            return None
        return found._replace(residuals=Scaled(np.hypot(residuals, rounding), exponent))

    def bound_missed(self, solution: Solution) -> Solution:
        """Set the bound on the true values, for any vectors that are still noise.

        Where a vector lies in the null space, its residual says nothing of the value that it
        misses. The Frobenius norm of the operator outside the vectors bounds that value.
        """
        attainable, _, value_rounding = self.precision
        values, residuals = to_common_units(solution.values, solution.residuals)
        noise = values <= np.maximum(
            NOISE * residuals, ROUNDING_MARGIN * value_rounding * values.max()
        )
        if not noise.any():
            return solution
        outside = self._weigh_outside(solution.V) or self.mpo.frobenius
        terms = Scaled.of(1.0, self.mpo.exponent)  # If they cancel, they leave their rounding.
        (left,), *sizes = to_common_units(outside, solution.values, terms)
        if left <= ROUNDING_MARGIN * attainable * max(x.max() for x in sizes):
            return solution
        return solution._replace(missed=outside.times(noise))

    def _weigh_outside(self, V: MPS) -> Scaled | None:
        """Return the Frobenius norm of A outside V and the deflation vectors, if memory allows."""
        V = shift_to_nearest_end(V)
        if deflation := self.deflation.vectors:
            V, shared = share_isometries(V, shift_to_end(deflation.orient(V.mirrored)))
            V = V.with_rows(la.concat([V.rows, shared.rows]))
        return measure_weight_outside(self.mpo, V, self.spaces()[1])

    def choose_sketch(self, values: Scaled, spectrum: Scaled | None) -> Sketch | None:
        """Allow a sketch unless a proof is within reach, which needs the exact residual."""
        if certificate.is_in_reach(self.mpo, values, spectrum, self.deflated_values):
            return None
        return Sketch(self.make_noise(Stream.SKETCH))

    def convert_values(self, values: Scaled) -> Scaled:
        return values.magnitudes

    def model_errors(self, values: np.ndarray, exponent: int, scale: float) -> ErrorModel:
        return super().model_errors(values, exponent, scale)._replace(small_are_noise=True)

    @cached_property
    def deflated_values(self) -> Scaled | None:
        """These are the singular values of A on the deflation vectors."""
        vectors = self.deflation.vectors
        return svd_on_span(self.mpo, vectors)[0] if vectors else None

    def survey_spectrum(self, state: State) -> tuple[Scaled, float] | None:
        if self.sector:  # The norm is that of all sectors together.
            return None
        op = state.envs["A"].form_operator()
        values = Scaled(la.to_host(la.svd(op.transpose_matrix())[1]), op.exponent)
        return values, min(1.0, certificate.measure_unexplained(self.mpo, values))

    def can_prove(self, spectrum: Scaled, k: int) -> bool:
        s, deflated = spectrum.first(k), self.deflated_values
        more = None if deflated else spectrum
        return certificate.count_certified(self.mpo, s, s.times(0.0), 0.0, more, deflated) == k

    def is_dominant(self, values: Scaled, k: int) -> bool:
        return not self.sector and certificate.is_dominant(
            self.mpo, values, k, self.deflated_values
        )

    def count_proven(self, solution: Solution, tol: float, spectrum: Scaled | None) -> int:
        if not solution.exact:
            return 0
        return certificate.count_certified(
            self.mpo, solution.values, solution.residuals, tol, spectrum, self.deflated_values
        )

    def confirm(self, solution: Solution, accuracy: Accuracy, spectrum: Scaled | None) -> str:
        leaves_no_room = self._exhausts_norm(solution, accuracy, spectrum or solution.values)
        return "the Frobenius norm leaves no room for more" if leaves_no_room else ""

    def _exhausts_norm(self, solution: Solution, accuracy: Accuracy, spectrum: Scaled) -> bool:
        """Return whether the Frobenius norm shows that no value is too low by more than allowed.

        Ritz values are lower bounds, so no square is too low by more than all of them together.
        """
        mpo, scale = self.mpo, accuracy.scale
        asked = min(*accuracy.allow_errors(), accuracy.tolerance.tol * (scale or 1.0))
        margin = Scaled.of(max(asked, self.precision.attainable * scale), accuracy.exponent)
        found, seen, (allowed,), (frobenius,), deflated = to_common_units(
            solution.values, spectrum, margin, mpo.frobenius, self.deflated_values or Scaled.of(0.0)
        )
        others = np.sort(abs(seen))[::-1][len(found) :]
        rest = frobenius**2 - la.length(np.concatenate([found, others, deflated])) ** 2
        rounding = (projection.estimate_resolution(mpo) * frobenius) ** 2 * mpo.cancellation
        if abs(rest) + rounding <= allowed * (allowed + 2 * found[-1]):
            return True
        # If the squares have too few digits, what lies outside the vectors bounds all other values.
        if abs(rest) > rounding or (outside := self._weigh_outside(solution.V)) is None:
            return False
        (left,), found, (allowed,), residuals = to_common_units(
            outside, solution.values, margin, solution.residuals
        )
        return bool(left <= found[-1] + allowed + la.length(residuals))


@dataclass(frozen=True, eq=False)
class Largest(LargestValues):
    """The largest singular triplets of any operator. The MPSs are U and V."""

    objective: Objective = LARGEST
    solver: LocalSolver = find_largest_triplets

    def environments(self) -> dict[str, Sandwich]:
        return {"A": Sandwich(self.mpo, U_SIDE, V_SIDE), **self.deflation.environments}

    def solve_local(
        self, operators: Operators, guesses: list[Tensor], options: SolverOptions, noise: Noise
    ) -> LocalSolution:
        """Find the largest triplets of the projected A."""
        s, v, u, report = self.run_solver(operators, guesses[V_SIDE], options, noise)
        return LocalSolution(Scaled(s, operators["A"].exponent), (u, v), report)

    def expansion_terms(self, operators: Operators, local: LocalSolution) -> tuple[Expansion, ...]:
        """Expand U by A·V, and V by Aᴴ·U."""
        op, (u, v) = operators["A"], local.blocks
        return Expansion(op, v), Expansion(op.adjoint, u, must_span=self.span_deflation(operators))

    def extract(self, U: MPS, V: MPS, rule: Truncation, shortcut: Shortcut = None) -> Solution:
        return finish_solution(self, extract_triplets(self, U, V, rule, shortcut))

    def select_sides(self, rows: T, cols: T) -> tuple[T, ...]:
        return rows, cols

    def select_guess(self, U: MPS | None, V: MPS, rule: Truncation) -> tuple[MPS, ...]:
        return guess_left_vectors(self.mpo, U, V, rule), V

    def weigh_vectors(self, values: Scaled, delta: float) -> np.ndarray | None:
        return weigh_by_size(abs(values.mantissas), delta)

    def match_flat_spectrum(self, state: State, k: int, rule: Truncation) -> State | None:
        """Try U = A·V with no truncation, if the largest value so far is below the rms of them all.

        For a circuit any V is right. Sweeps would widen V and U in turn, and never let the one
        catch up with the other.
        """
        mpo, attainable = self.mpo, self.precision.attainable
        if len(state.vectors) < 2 or self.compare(mpo.rms, state.values.first(1)) > 0:
            return None
        count = min(max(state.k, k), self.room)
        noise = self.make_noise(Stream.RESTART)
        simplest = draw_isometries(self, state.mirrored, count, noise)
        V = solve_within(self, simplest, state.mirrored, count, noise).V
        U = apply_operator(mpo, V, rule._replace(delta=attainable))
        flat = restart_from(self, [U, V], self.make_noise(Stream.RESTART))
        values, (rms,) = to_common_units(flat.values, mpo.rms)
        return flat if abs(values - rms).max() < ROUNDING_MARGIN * attainable * rms else None


@dataclass(frozen=True, eq=False)
class LargestOfHermitian(LargestValues, Hermitian):
    """The same for a Hermitian operator, as its outermost eigenvalues. That needs only V."""

    objective: Objective = OUTERMOST

    def extract(self, U: MPS, V: MPS, rule: Truncation, shortcut: Shortcut = None) -> Solution:
        return finish_solution(self, extract_hermitian_triplets(self, V, rule, shortcut))


def guess_left_vectors(mpo: MPO, U: MPS | None, V: MPS, rule: Truncation) -> MPS:
    """Return U with its block where V has its own, which is last. Without a U, return A·V."""
    return apply_operator(mpo, V, rule) if U is None else shift_to_end(U.orient(V.mirrored), rule)


def span_left_vectors(problem: Problem, V: MPS, rule: Truncation, noise: Noise) -> MPS:
    """Return a basis for A·V. Where that vanishes, null vectors of Aᴴ complete it."""
    isometries = apply_operator(problem.mpo, V, rule).left, V.left
    two_sided = Largest(problem.mpo, sector=problem.sector)
    state = solve_within(two_sided, isometries, V.mirrored, len(V.block), noise)
    U, wider = state.vectors
    if wider.left is not V.left:
        return U
    products = tn.to_rows(state.envs["A"].form_operator().apply(V.block))
    both = la.concat([la.normalize_rows(products), la.eps(products) * U.rows])
    return U.with_rows(la.svd(both)[2][: len(V.block)])
