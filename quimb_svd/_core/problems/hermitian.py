"""The lowest or highest eigenvalues of a Hermitian operator:

    minimize (or maximize)  trace(Vᴴ H V)  subject to  Vᴴ V = I.

On a site this is the eigenproblem of the projected H. For one vector it is White's DMRG ("Density
matrix formulation for quantum renormalization groups"). The block index for k vectors is from
Dolgov, Khoromskij, Oseledets and Savostyanov, "Computation of extreme eigenvalues in higher
dimensions using block tensor train format".
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..krylov import HIGHEST, INNERMOST, LOWEST, Objective, SolverOptions
from ..networks import MPS, V_SIDE, Operators, Sandwich, Shortcut, Sketch
from ..sweep import (
    ErrorModel,
    Expansion,
    LocalSolution,
    Measuring,
    Problem,
    Solution,
    State,
    Stream,
)
from ..tensors import HUGE, Noise, Scaled, Tensor, Truncation, to_common_units
from .ritz import extract_pairs, finish_solution
from .variational import ALIKE_RATIO, Variational, weigh_by_size

AS_SWEPT = 48
"""Beyond this bond, compressing the vectors costs more than it saves in sketching a residual."""
DECAYING = 0.03
"""A spectrum decays, as a kernel's does, if its rms is below this part of its largest value."""


@dataclass(frozen=True, eq=False)
class Hermitian(Variational):
    """The eigenvalues at the end of the spectrum that `objective` names. The one MPS is V."""

    objective: Objective = LOWEST

    may_need_exact_residual: ClassVar[bool] = False
    adopts_charges: ClassVar[bool] = True

    def environments(self) -> dict[str, Sandwich]:
        return {"A": Sandwich(self.mpo, V_SIDE, V_SIDE), **self.deflation.environments}

    def solve_local(
        self, operators: Operators, guesses: list[Tensor], options: SolverOptions, noise: Noise
    ) -> LocalSolution:
        """Find the extreme eigenpairs of the projected H, with residuals relative to its norm."""
        exponent = operators["A"].exponent
        if self.norm is not None:
            options = options._replace(scale=float(self.norm.scalar_at(exponent)))
        w, v, _, report = self.run_solver(operators, guesses[V_SIDE], options, noise)
        return LocalSolution(Scaled(w, exponent), (v,), report)

    def expansion_terms(self, operators: Operators, local: LocalSolution) -> tuple[Expansion]:
        """Expand by H·V, towards the end of the spectrum at which all the values lie."""
        end: Objective | None = self.objective
        if self.objective.by_magnitude:
            signs = set(np.sign(local.values.mantissas))
            end = LOWEST if signs == {-1} else HIGHEST if signs == {1} else None
        spanned = self.span_deflation(operators)
        return (Expansion(operators["A"], local.blocks[V_SIDE], end, spanned, diagonalize=True),)

    def measure(self, state: State, how: Measuring) -> Solution:
        """Sketch large vectors as the sweep has left them, and reuse its environments."""
        rule, sketch = how.settings.truncation, how.sketch
        if not (sketch and AS_SWEPT < state.max_bond <= rule.max_bond):
            return super().measure(state, how)
        if not self.deflation.vectors:  # Orthogonalizing would change the isometries.
            sketch = sketch._replace(envs=state.envs.get("A"))
        return self.extract(state.V, state.V, rule, sketch)

    def extract(self, U: MPS, V: MPS, rule: Truncation, shortcut: Shortcut = None) -> Solution:
        return finish_solution(self, extract_pairs(self, V, rule, shortcut))

    def choose_sketch(self, values: Scaled, spectrum: Scaled | None) -> Sketch | None:
        return Sketch(self.make_noise(Stream.SKETCH))

    def weigh_vectors(self, values: Scaled, delta: float) -> np.ndarray | None:
        """Weigh the vectors by their values only if those lead a spectrum that decays."""
        sizes = abs(values.mantissas)
        if self.objective.by_magnitude:
            return weigh_by_size(sizes, delta)
        if self.mpo.is_local_sum or not self.norm:
            return None
        norm, typical = (x.scalar_at(values.exponent) for x in (self.norm, self.mpo.rms))
        if sizes.max() < ALIKE_RATIO * norm or typical > DECAYING * sizes.max():
            return None
        return weigh_by_size(sizes, delta, typical)

    @property
    def middle(self) -> Scaled:
        return self.convert_values(self.mpo.mean_eigenvalue)

    def model_errors(self, values: np.ndarray, exponent: int, scale: float) -> ErrorModel:
        """A constant that shifts the whole spectrum does not add to the sizes of the values."""
        sizes = np.minimum(abs(values), self.measure_from_middle(values, exponent).max())
        widest = abs(values) if self.objective.by_magnitude else np.full(len(values), scale)
        if self.mpo.is_local_sum:  # Every site feels its terms, so sweeps feel every level.
            return ErrorModel(sizes, widest, np.full(len(values), HUGE), are_bounds=True)
        model = super().model_errors(values, exponent, scale)
        return model._replace(sizes=sizes, widest_gaps=widest)


@dataclass(frozen=True, eq=False)
class Definite(Hermitian):
    """The eigenvalues nearest to zero, of an operator that looks definite.

    They lie at one end of its spectrum, where sweeps are far cheaper than those of HᴴH.
    """

    fallback: Problem | None = None
    """This takes over if the sweeps meet an eigenvalue of the other sign."""

    keeps_r_factors: ClassVar[bool] = True
    may_need_exact_residual: ClassVar[bool] = True

    @property
    def ranking(self) -> Objective:
        return INNERMOST

    def choose_sketch(self, values: Scaled, spectrum: Scaled | None) -> None:
        """The digits of a small value rest on its exact residual."""

    def find_replacement(self, values: Scaled) -> Problem | None:
        return self.fallback if crosses_zero(self, values) else None


def crosses_zero(problem: Hermitian, values: Scaled) -> bool:
    """Return whether a lowest value is negative, or a highest one positive, beyond rounding."""
    assert problem.norm
    found, (norm,) = to_common_units(values, problem.norm)
    return bool(problem.objective.score(found).max() > problem.precision.attainable * norm)
