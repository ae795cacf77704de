"""What was asked for, and the problem that a sweep solves for it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from ..krylov import Solver, arpack_eigenpairs, arpack_gram_triplets, arpack_triplets, merit
from ..networks import MPO, MPS, Sector, Sketch, as_rows, shift_to_end
from ..prepare import detect_charges, estimates, hermiticity, list_likely_charges
from ..problems import KnownZeros, find_known_zeros, svd_on_span
from ..subspaces import projection
from ..sweep import Hermitian, NormalEquations, Problem, Singular, State
from ..tensors import Axis, Charge, Noise, Scaled, Truncation, to_common_units
from ..tensors import linalg as la

DEFAULT_TOL = 1e-6
UNRESOLVED = 10
"""A value within so many times its rounding may be zero."""


class Target(NamedTuple):
    """What the next half sweep aims for."""

    tol: float
    """A bound on the residual, and on the relative error of each value. It is infinite if only the
    values are wanted: to within `value_tol`, or else to the digits of the default."""
    max_bond: int
    cutoff: float | None = None
    """A fixed discarded weight, in place of one that follows from `tol`."""
    final: bool = True
    """Whether the user's schedules of caps and cutoffs have run out."""
    value_tol: float | None = None
    """A bound on the absolute errors of the values, in place of that on their relative ones."""
    by_change: bool = False
    """Whether `value_tol` bounds the last half sweep's change instead, as in quimb."""
    cutoff_power: int = 1
    """What turns the user's cutoffs into discarded weights."""
    reduction: float | None = None
    steps: int | None = None
    """The user's own limits for the local solver."""
    cap_will_rise: bool = False
    cutoff_will_fall: bool = False
    """Whether the user's schedules allow more in some later sweep."""

    def tighter_than(self, other: "Target") -> bool:
        """Whether it resolves differences that the other lets pass."""
        ours, theirs = (math.inf if x.value_tol is None else x.value_tol for x in (self, other))
        return self.tol < other.tol or ours < theirs


@dataclass(frozen=True)
class Request:
    mpo: MPO
    k: int
    which: str
    """"LM" or "SM" for singular values, "SA" or "LA" for eigenvalues."""
    method: str
    init: str
    local_solver: str
    search: int
    seed: int
    sector: Charge | None = None
    """V's total charges. With them, `mpo` has charges."""
    breach: float = 0.0
    """By how much a charge that was not asked for may be broken, and still be used."""
    excluded: MPS | None = None
    """Orthonormal vectors, with their block at an end, to which the solved ones are orthogonal."""
    sigma: float | None = None
    """With it, `mpo` is H − σ, `which` is "SM", and the values have signs."""
    excluded_left: MPS | None = None
    """The same for their partners, where the solved vectors are U or are nearest to σ."""
    held: bool = False
    """Whether the isometries must span the excluded vectors, since those are not invariant."""
    indefinite: bool = False
    """Whether sweeps have met eigenvalues of both signs."""
    exact_start: bool = True

    @property
    def eigen(self) -> bool:
        return self.which in ("SA", "LA") or self.sigma is not None

    @property
    def sites(self) -> int:
        return 2 if self.method.startswith("mals") else 1

    @property
    def attainable(self) -> float:
        """The least relative residual that rounding is sure to allow."""
        return max(self.rounding, 1.1 * self.mpo.operator_error)

    @property
    def rounding(self) -> float:
        """The part of that which the sweeps' own arithmetic adds."""
        return 5 * la.eps(self.mpo.cores[0]) * (len(self.mpo) + 3) ** 0.5

    @property
    def value_rounding(self) -> float:
        """The rounding of a value, relative to the largest. Long sums in a core add to it."""
        longest = max(len(core) * max(core.shape[1:3]) for core in self.mpo.cores)
        return (
            2 * la.eps(self.mpo.cores[0]) * (len(self.mpo) + longest / 4) ** 0.5
            + self.mpo.operator_error
        )

    @property
    def default_tol(self) -> float:
        """A round number well above the residual that rounding allows."""
        return max(DEFAULT_TOL, float(f"{4 * self.attainable:.0e}"))

    def reachable(self, tol: float) -> float:
        return max(tol, self.attainable)

    @property
    def transposed(self) -> bool:
        """Whether Aᴴ is solved. The smallest values of a wide matrix hide behind its null space."""
        rows, cols = Singular(self.mpo, "SM", sector=self.sector).shape
        return self.which == "SM" and rows < cols

    @cached_property
    def cheapest(self) -> Problem:
        """The cheapest problem that has the right vectors. The search sweeps it."""
        excluded = () if self.excluded is None else (as_rows(self.excluded),)
        given: dict[str, Any] = {"norm": self.norm, "sector": self.sector, "excluded": excluded}
        if self.excluded and self.held:
            exact = Truncation(la.rounding(self.excluded.block))
            given["held"] = tuple(
                shift_to_end(self.excluded.orient(x), exact).left for x in (False, True)
            )
        problem = Singular(self.mpo, self.which, **given)
        if self.which == "SM":
            if end := self._end_nearest_zero:
                return Hermitian(self.mpo, end, **given)
            given["excluded_left"] = self.excluded_left and as_rows(self.excluded_left)
            if self.transposed and self.sector is not None:
                given["sector"] = problem.spaces()[0].total
            return NormalEquations(self.mpo.adjoint if self.transposed else self.mpo, "SM", **given)
        return Hermitian(self.mpo, self.which, **given) if self.eigen or self.hermitian else problem

    @cached_property
    def hermitian(self) -> bool:
        """Whether singular values may be had from eigenvalues."""
        if self.excluded is not None or (self.mpo.charges and not self.mpo.charges.is_neutral):
            return False
        return hermiticity.measure_asymmetry(self.mpo, self.attainable) <= self.attainable

    @cached_property
    def _end_nearest_zero(self) -> str | None:
        """Of an operator that looks definite. Its sweeps are far cheaper than those of AᴴA."""
        if self.indefinite or self.init != "auto" or self.sector is not None or not self.hermitian:
            return None
        end = "SA" if self.mpo.constant.mantissas[0].real > 0 else "LA"
        isometries = projection.keep_extremal(self.mpo, 1, 8, end, Sector(self.mpo.col_dims))
        state = State.within(Hermitian(self.mpo, end), [isometries], False, 1, self.noise(8))
        return None if self.crosses_zero(state.values, end) else end

    def crosses_zero(self, values: Scaled, end: str) -> bool:
        assert self.norm
        found, norm = to_common_units(values, self.norm)
        return bool(merit(found, end).max() > self.attainable * norm[0])

    @cached_property
    def problem(self) -> Problem:
        problem = self.cheapest
        if self.which == "LM" and self.method != "auto":
            kind = NormalEquations if "eig" in self.method else Singular
            problem = kind(
                self.mpo, "LM", sector=self.sector, excluded=problem.excluded, held=problem.held
            )
        if self.local_solver == "arpack":
            return replace(problem, solver=ARPACK[type(problem)])
        return problem

    @cached_property
    def norm(self) -> Scaled | None:
        """The scale for residuals, where the values themselves may be small."""
        return None if self.which == "LM" else estimates.estimate_norm(self.mpo)

    @cached_property
    def known_zeros(self) -> KnownZeros | None:
        """The zeros of a generator's spectrum, if its smallest singular values are asked for."""
        if self.which != "SM" or self.eigen or self.excluded or self.mpo.is_zero:
            return None
        assert self.norm
        level = self.norm._replace(mantissas=UNRESOLVED * self.value_rounding * self.norm.mantissas)
        return find_known_zeros(self.mpo, self.sector, self.k, level, self.seed)

    @property
    def seeks_charges(self) -> bool:
        """Whether charges are read off the operator."""
        free = self.sector is None and len(self.mpo) > 1
        return free and bool(self.eigen or (self.mpo.ends and self.hermitian))

    @cached_property
    def symmetric(self) -> MPO | None:
        """The operator with the charges that it is seen to conserve."""
        return detect_charges(self.mpo, self.breach) if self.seeks_charges else None

    @property
    def likely_charges(self) -> list[list[Axis]]:
        return list_likely_charges(self.mpo, self.breach) if self.seeks_charges else []

    @property
    def conserves_a_number(self) -> bool:
        """Whether it seems to, and the run is free to choose it."""
        return any(not sites[0].moduli.all() for sites in self.likely_charges)

    @cached_property
    def taken(self) -> Scaled | None:
        """The singular values of A on the excluded vectors."""
        if self.excluded is None or self.which != "LM":
            return None
        mirror = bool(self.excluded.right)
        return svd_on_span(self.mpo.orient(mirror), self.excluded.orient(mirror))[0]

    def sketch(self) -> Sketch:
        return Sketch(self.noise(10))

    def noise(self, *stream: int) -> Noise:
        return Noise((self.seed, *stream), self.mpo.cores[0])


ARPACK: dict[type, Solver] = {
    Singular: arpack_triplets,
    Hermitian: arpack_eigenpairs,
    NormalEquations: arpack_gram_triplets,
}
