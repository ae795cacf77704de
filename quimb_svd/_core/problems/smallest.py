"""The smallest singular values:

    minimize  ‖A V‖²  subject to  Vᴴ V = I.

The singular values of UᴴAV would not bound these, so V is swept alone, on the normal equations.
U is fitted afterwards, in `left_vectors.py`. The normal equations are the ALS-EIG of Lee and
Cichocki ("Very Large-Scale Singular Value Decomposition Using Tensor Train Networks"), who use them
for the largest values.
"""

import functools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..krylov import LocalSolver, find_factor_triplets
from ..networks import MPS, Shortcut
from ..prepare import ROUNDING_MARGIN
from ..sweep import ErrorModel, Iteration, Measuring, Solution, State, Stream, T, restart_from
from ..tensors import Noise, Scaled, Truncation, to_common_units
from .direct import is_lu_a_last_resort
from .galerkin import begin_galerkin_iteration, converge_roughly
from .generators.iteration import begin_steady_iteration
from .generators.known_zeros import KnownZeros, find_known_zeros
from .hermitian import Definite
from .largest import guess_left_vectors, span_left_vectors
from .left_vectors import fit_left
from .normal_equations import NormalEquations
from .ritz import extract_hermitian_triplets, finish_solution, measure_triplets
from .variational import Variational

NULL = 0.1
"""A vector approaches a known null vector if its value is below this part of the next value."""


@dataclass(frozen=True, eq=False)
class SmallestValues(Variational):
    """The errors of the smallest singular values, by whichever sweeps they are found."""

    k: int = 1
    """This is the number of values that are asked for."""

    @cached_property
    def known_zeros(self) -> KnownZeros | None:
        """If the operator is a generator, these are the values that it must have at zero."""
        if self.deflation.vectors or self.mpo.is_zero:
            return None
        assert self.norm
        level = self.norm.times(ROUNDING_MARGIN * self.precision.value_rounding)
        return find_known_zeros(self.mpo, self.sector, self.k, level, self.seed)

    def conclude(self, solution: Solution, shortcut: Shortcut = None) -> Solution:
        """Give the value zero to the vectors that approach a generator's null vectors."""
        if not (known := self.known_zeros):
            return solution
        values, next_value = to_common_units(solution.values, known.next_value)
        count = int((values[: known.number] < NULL * next_value).sum())
        if not values[:count].any():
            return solution
        zeroed = solution.values.times(np.arange(len(values)) >= count)
        return finish_solution(
            self, measure_triplets(self.mpo, solution.U, solution.V, zeroed, shortcut)
        )

    def convert_values(self, values: Scaled) -> Scaled:
        return values.magnitudes

    def model_errors(self, values: np.ndarray, exponent: int, scale: float) -> ErrorModel:
        """Judge a known zero by its vector, which errs by the residual over the next value."""
        model = super().model_errors(values, exponent, scale)._replace(bounded_by_zero=True)
        if not (known := self.known_zeros):
            return model
        is_null = np.arange(len(values)) < known.number
        sizes = np.where(is_null, known.next_value.scalar_at(exponent), model.sizes)
        return model._replace(sizes=sizes, null_count=known.number)


@dataclass(frozen=True, eq=False)
class Smallest(SmallestValues, NormalEquations):
    """The smallest singular triplets of any operator. The one MPS is V."""

    solver: LocalSolver = find_factor_triplets
    transposed: bool = False
    """If this is set, `mpo` is the adjoint of the user's operator, and so the MPS is the user's U.
    The smallest values of a wide matrix would hide behind its null space."""

    def measure(self, state: State, how: Measuring) -> Solution:
        """Try a U that is at hand, and fit one unless that will do."""
        rule, V = how.settings.truncation, self.prepare_vectors(state, how)
        noise, found = self.make_noise(Stream.MEASUREMENT), list[Solution]()
        guess = how.left_guess or (self.known_zeros.left if self.known_zeros else None)
        if self.deflation.vectors:
            found.append(self.extract(span_left_vectors(self, V, rule, noise), V, rule))
        elif guess and len(guess.block) == state.k:
            found.append(self.extract(guess_left_vectors(self.mpo, guess, V, rule), V, rule))
            if how.hurried:
                return self.conclude(found[0])

        if not (found and found[0].relative_residual(self.norm) <= how.tol):
            is_deflated = self.deflation.vectors or self.deflation.left_vectors
            measure = functools.partial(self.extract, rule=rule) if is_deflated else None
            found.append(fit_left(self, V, how._replace(left_guess=guess), noise, measure))
        return self.conclude(min(found, key=lambda x: x.relative_residual(self.norm)))

    def conclude(self, solution: Solution, shortcut: Shortcut = None) -> Solution:
        U, V = self.order_sides(solution.U, solution.V)
        return super().conclude(solution._replace(U=U, V=V), shortcut)

    def order_sides(self, U: T, V: T) -> tuple[T, T]:
        return (V, U) if self.transposed else (U, V)

    def select_guess(self, U: MPS | None, V: MPS, rule: Truncation) -> tuple[MPS, ...]:
        return (guess_left_vectors(self.mpo.adjoint, U, V, rule) if self.transposed else V,)

    def hasten_trial(self, state: State, rule: Truncation, noise: Noise) -> State:
        stage = begin_galerkin_iteration(self, state.k, state.V)
        return restart_from(self, [converge_roughly(stage, rule, noise)], noise) if stage else state

    @cached_property
    def defers_exact_solution(self) -> bool:
        return is_lu_a_last_resort(self)

    def begin_iteration(
        self, k: int, tol: float, guess: tuple[MPS | None, MPS] | None, max_bond: int
    ) -> Iteration | None:
        """Generators, and operators on a grid, each have a quicker method of their own."""
        if self.sector is not None or self.deflation.vectors:
            return None
        steady = begin_steady_iteration(self, k, tol, guess, max_bond)
        return steady or (None if guess else begin_galerkin_iteration(self, k))


@dataclass(frozen=True, eq=False)
class SmallestOfDefinite(SmallestValues, Definite):
    """The same for a definite Hermitian operator, as its eigenvalues nearest to zero."""

    def measure(self, state: State, how: Measuring) -> Solution:
        return self.conclude(super().measure(state, how))

    def extract(self, U: MPS, V: MPS, rule: Truncation, shortcut: Shortcut = None) -> Solution:
        return finish_solution(self, extract_hermitian_triplets(self, V, rule, shortcut))
