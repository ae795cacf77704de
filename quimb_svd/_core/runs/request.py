"""What was asked for, and the problem that a sweep solves for it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from ..arrays import Noise, Scaled
from ..arrays import linalg as la
from ..local import LocalSolver, arpack_eigenpairs, arpack_gram_triplets, arpack_triplets
from ..networks import MPO, symmetric_form
from ..search import estimates
from ..sweeps import Factored, Hermitian, Problem, Singular


class Target(NamedTuple):
    """What the next half sweep aims for."""

    tol: float
    cap: int
    cutoff: float | None = None
    """A fixed discarded weight, in place of one that follows from `tol`."""
    final: bool = True
    """Whether the user's schedules of caps and cutoffs have run out."""
    value_tol: float | None = None
    """A bound on the errors of the values. If it stands alone, `tol` is infinite."""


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
    sector: int | None = None
    """The code of V's charges. With it, `mpo` has charges."""
    excluded: tuple[MPO, ...] = ()

    @property
    def eigen(self) -> bool:
        return self.which in ("SA", "LA")

    @property
    def sites(self) -> int:
        return 2 if self.method.startswith("mals") else 1

    @property
    def floor(self) -> float:
        """The least relative residual that rounding is sure to allow."""
        return 5 * la.eps(self.mpo.cores[0]) * (len(self.mpo) + 3) ** 0.5

    @property
    def value_floor(self) -> float:
        """The rounding of a value, relative to the largest. Long sums in a core add to it."""
        longest = max(len(core) * max(core.shape[1:3]) for core in self.mpo.cores)
        return 2 * la.eps(self.mpo.cores[0]) * (len(self.mpo) + longest / 4) ** 0.5

    def reachable(self, tol: float) -> float:
        return max(tol, self.floor)

    @property
    def transposed(self) -> bool:
        """Whether Aᴴ is solved. The smallest values of a wide matrix hide behind its null space."""
        rows, cols = Singular(self.mpo, "SM", sector=self.sector).shape
        return self.which == "SM" and rows < cols

    @cached_property
    def cheapest(self) -> Problem:
        """The cheapest problem that has the right vectors. The search sweeps it."""
        given: dict[str, Any] = {
            "norm": self.norm,
            "sector": self.sector,
            "excluded": self.excluded,
        }
        problem = Singular(self.mpo, self.which, **given)
        if self.transposed:
            given["sector"] = None if self.sector is None else problem.totals[0]
            return Factored(self.mpo.adjoint, "SM", **given)
        if self.which == "SM":
            return Factored(self.mpo, "SM", **given)
        stays = not (self.mpo.charges and self.mpo.charges.shift) and (
            self.eigen or not self.excluded
        )
        if self.eigen or (stays and estimates.asymmetry(self.mpo, self.floor) <= self.floor):
            return Hermitian(self.mpo, self.which, **given)
        return problem

    @cached_property
    def problem(self) -> Problem:
        problem = self.cheapest
        if self.which == "LM" and self.method != "auto":
            kind = Factored if "eig" in self.method else Singular
            problem = kind(self.mpo, "LM", sector=self.sector, excluded=self.excluded)
        if self.local_solver == "arpack":
            return replace(problem, solver=ARPACK[type(problem)])
        return problem

    @cached_property
    def norm(self) -> Scaled | None:
        """The scale for residuals, where the values themselves may be small."""
        return None if self.which == "LM" else estimates.norm_estimate(self.mpo)

    @cached_property
    def symmetric(self) -> MPO | None:
        """The operator with the charges that were given, or that it is seen to conserve."""
        if self.mpo.charges:
            return self.mpo
        wanted = self.mpo.ends and isinstance(self.cheapest, Hermitian)
        return symmetric_form(self.mpo) if wanted else None

    @property
    def conserves_a_number(self) -> bool:
        """One that the run is free to choose."""
        charges = self.symmetric and self.symmetric.charges
        return bool(self.sector is None and charges and not charges.symmetry.moduli.all())

    def noise(self, *stream: int) -> Noise:
        return Noise((self.seed, *stream), self.mpo.cores[0])


ARPACK: dict[type, LocalSolver] = {
    Singular: arpack_triplets,
    Hermitian: arpack_eigenpairs,
    Factored: arpack_gram_triplets,
}
