"""The left vectors of values that are small, but far above the rounding of a square:

    solve  (A Aᴴ + s²) u = 2 s A·v  for each u.

This is the fit of `../left_vectors.py`, with AAᴴ formed as an MPO. It begins at A·V, in which the
error of V is magnified by the condition number, and sweeps that error away.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import tensors as tn
from ...krylov import SolverOptions, SolverReport, solve_shifted
from ...networks import (
    MPO,
    MPS,
    U_SIDE,
    V_SIDE,
    Operators,
    Sandwich,
    check_room,
    compress,
    shift_to_end,
)
from ...sweep import (
    BEST_REDUCTION,
    SQUARED_SMALL_TUNING,
    Expansion,
    LocalSolution,
    Measuring,
    Report,
    Settings,
    State,
    Tuning,
    has_stalled,
    sweep_until,
)
from ...tensors import TINY, Noise, Scaled, Tensor
from ...tensors import linalg as la
from ..left_vectors import LeftVectors
from ..variational import FINER_CUTOFF

SOFT, LOOSEST = 15, 0.1
"""The residual of a square shows a mode too small, by that mode's value over the norm. Local solves
allow for modes of this many times the least value, and aim at no more than that part of `tol`."""
MOST_HALF_SWEEPS, STALLED = 8, 0.7
"""The fit ends after so many half sweeps, or after one that leaves this part of the residual."""
TOL_SHARE = 0.5
"""Otherwise it ends once it is expected to have left this share of the tolerance."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SquaredLeftVectors(LeftVectors):
    """The fit of U to a fixed V."""

    square: MPO
    """This is AAᴴ."""

    def environments(self) -> dict[str, Sandwich]:
        mixed, square = Sandwich(self.mpo, U_SIDE, V_SIDE), Sandwich(self.square, U_SIDE, U_SIDE)
        return {"A": mixed, "square": square}

    def solve_local(
        self, operators: Operators, guesses: list[Tensor], options: SolverOptions, noise: Noise
    ) -> LocalSolution:
        """Solve the projected system, in the units of the square."""
        assert self.norm
        guess, v = guesses
        mixed, op = operators["A"], operators["square"].on(guess)
        exponent, odd = divmod(op.exponent, 2)
        root = 0.5 ** (odd / 2)
        norm = root * float(self.norm.scalar_at(exponent))
        s = np.maximum(root * self.s.at(exponent), self.precision.attainable**0.5 * norm)
        factors = Scaled(2 * root * s, mixed.exponent).at(exponent)
        targets = tn.to_rows(mixed.apply(v)) * la.like(factors[:, None], tn.stored_entries(v))
        check_room(op.shape[1], len(guess))
        options = tighten_for_soft_modes(options._replace(scale=norm**2), float(s.min()) / norm)
        _, u, _, report = solve_shifted(op, tn.to_rows(guess), options, targets, s**2)
        report = convert_residuals(report, float(s.min()), norm)
        return LocalSolution(self.s, (tn.with_rows(guess, u), v), report)

    def expansion_terms(self, operators: Operators, local: LocalSolution) -> tuple[Expansion, None]:
        """Expand U by AAᴴ·U."""
        return Expansion(operators["square"], local.blocks[U_SIDE], diagonalize=True), None

    @cached_property
    def tuning(self) -> Tuning:
        return SQUARED_SMALL_TUNING

    def sweep(self, start: State, how: Measuring, noise: Noise) -> MPS:
        """Return the fitted U, with its block at the end where it began.

        Measuring costs as much as a half sweep, so it goes by the local residuals.
        """

        def stop_at_tol(_: State, reports: Sequence[Report]) -> Settings | None:
            seen = [x.residual for x in reports]
            rate = min(1, seen[-1] / (seen[-2] or 1.0)) if len(seen) > 1 else 1.0
            is_done = seen and seen[-1] * max(rate, BEST_REDUCTION) <= TOL_SHARE * how.tol
            is_lost = len(seen) == MOST_HALF_SWEEPS or has_stalled(seen, 1, STALLED)
            return None if is_done or is_lost or how.hurried else how.settings

        U = sweep_until(self, start, stop_at_tol, noise)[0].vectors[U_SIDE]
        rule = how.settings.truncation
        rule = rule._replace(delta=rule.delta / FINER_CUTOFF)
        return compress(U, rule) if U.mirrored == start.mirrored else shift_to_end(U.mirror(), rule)


def tighten_for_soft_modes(options: SolverOptions, least: float) -> SolverOptions:
    """Lower the tolerance of a solve on a square, given its `least` value over the norm."""
    return options._replace(tol=options.tol * min(LOOSEST, SOFT * least))


def convert_residuals(report: SolverReport, least: float, norm: float) -> SolverReport:
    """Turn the residuals of a square into those of triplets, whose `least` value is given.

    An error e in a mode of value σ adds e·σ² to the first, e·σ to the second, and e²σ² to the gain.
    """
    gained = float(np.sum(report.gains)) ** 0.5 / (norm or 1.0)
    before = max(report.before, min(gained, report.before * norm / (least or TINY)))
    return report._replace(before=before, after=report.after * before / (report.before or 1.0))
