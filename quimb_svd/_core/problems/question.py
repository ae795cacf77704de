"""What the user asks, and the choice of the problem whose sweeps answer it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ..krylov import (
    HIGHEST,
    LARGEST,
    LOWEST,
    SMALLEST,
    LocalSolver,
    Objective,
    find_eigenpairs,
    find_eigenpairs_by_arpack,
    find_factor_triplets,
    find_factor_triplets_by_arpack,
    find_largest_triplets,
    find_triplets_by_arpack,
)
from ..networks import MPO, Sector, find_spaces
from ..prepare import Precision, estimate_extensive_norm, estimate_norm, hermiticity
from ..subspaces import NARROW_BOND, projection
from ..sweep import NO_DEFLATION, Deflation, Stream, solve_within
from ..tensors import Charge, Scaled
from .hermitian import Hermitian, crosses_zero
from .interior import Interior, NearestOfDefinite
from .largest import Largest, LargestOfHermitian
from .normal_equations import LargestByNormalEquations
from .smallest import Smallest, SmallestOfDefinite
from .variational import Variational


@dataclass(frozen=True)
class Question:
    """The k values that are wanted of a prepared operator."""

    mpo: MPO
    k: int
    which: str
    """It is "LM" or "SM" for singular values, and "SA" or "LA" for eigenvalues."""
    sigma: float | None = None
    """If this is given, `mpo` is H − σ, `which` is "SM", and the values are eigenvalues."""
    sector: Charge | None = None
    """These are V's total charges. If they are given, `mpo` has charges."""
    deflation: Deflation = NO_DEFLATION
    """If the question `is_transposed`, its `vectors` are for U and its `left_vectors` for V."""
    seed: int = 0

    @property
    def objective(self) -> Objective:
        return {"LM": LARGEST, "SM": SMALLEST, "SA": LOWEST, "LA": HIGHEST}[self.which]

    @property
    def is_eigen(self) -> bool:
        return self.which in ("SA", "LA") or self.sigma is not None

    @property
    def is_hermitian(self) -> bool:
        """It is True if the singular values may be had from eigenvalues."""
        return self.deflation.vectors is None and hermiticity.is_hermitian(self.mpo)

    @property
    def shape(self) -> tuple[int, int]:
        """This is the shape of the matrix, or of its part that acts on the sector."""
        rows, cols = find_spaces(self.mpo, self.sector)
        return rows.size, cols.size

    @property
    def is_transposed(self) -> bool:
        """It is True if the smallest values of a wide matrix are wanted, so that Aᴴ is swept."""
        return self.which == "SM" and self.shape[0] < self.shape[1]

    @property
    def norm(self) -> Scaled | None:
        """This is the scale for residuals, if the values themselves may be small."""
        if self.which == "SM" and self.mpo.has_short_terms:
            return estimate_extensive_norm(self.mpo)
        return None if self.which == "LM" else estimate_norm(self.mpo)

    @cached_property
    def precision(self) -> Precision:
        return Precision.estimate(self.mpo)

    @property
    def seeks_charges(self) -> bool:
        """It is True if any conserved charges are to be read off the operator."""
        is_free = self.sector is None and len(self.mpo) > 1
        return is_free and bool(self.is_eigen or (self.mpo.is_local_sum and self.is_hermitian))

    def choose_cheapest(self, trust_sign: bool) -> Variational:
        """Return the cheapest problem that has the wanted vectors.

        Only if `trust_sign` is set may an operator that looks definite be treated so.
        """
        mpo, shared = self.mpo, self._shared_fields
        if self.which == "LM":
            return (LargestOfHermitian if self.is_hermitian else Largest)(mpo, **shared)
        if self.which != "SM":
            return Hermitian(mpo, self.objective, **shared)

        end = self._find_end_nearest_zero() if trust_sign and self.sector is None else None
        if self.sigma is not None:
            interior = Interior(mpo, sigma=self.sigma, **shared)
            if not end:
                return interior
            return NearestOfDefinite(mpo, end, sigma=self.sigma, fallback=interior, **shared)
        if self.is_transposed:
            shared["sector"] = self.sector and find_spaces(mpo, self.sector)[0].total
            return Smallest(mpo.adjoint, k=self.k, transposed=True, **shared)
        smallest = Smallest(mpo, k=self.k, **shared)
        if not end:
            return smallest
        return SmallestOfDefinite(mpo, end, k=self.k, fallback=smallest, **shared)

    def choose_swept(self, cheapest: Variational, method: str, local_solver: str) -> Variational:
        """Return the problem that the user's `method` names. By default it is the `cheapest`."""
        problem = cheapest
        if self.which == "LM" and method.endswith("eig"):
            problem = LargestByNormalEquations(self.mpo, **self._shared_fields)
        elif self.which == "LM" and method != "auto" and not isinstance(cheapest, Largest):
            problem = Largest(self.mpo, **self._shared_fields)
        if local_solver == "arpack":
            return replace(problem, solver=ARPACK_IN_PLACE_OF[problem.solver])
        return problem

    @property
    def _shared_fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("norm", "sector", "deflation", "seed")}

    def _find_end_nearest_zero(self) -> Objective | None:
        """Return the end of the spectrum that faces zero, if the operator looks definite."""
        if not self.is_hermitian or self.mpo.compact is not self.mpo:  # That one is solved whole.
            return None
        mpo = self.mpo
        end = LOWEST if mpo.mean_eigenvalue.mantissas[0] > 0 else HIGHEST
        isometries = projection.keep_extremal(mpo, 1, NARROW_BOND, end, Sector(mpo.col_dims))
        probe = Hermitian(mpo, end, self.norm, seed=self.seed)
        state = solve_within(probe, [isometries], False, 1, probe.make_noise(Stream.DEFINITENESS))
        return None if crosses_zero(probe, state.values) else end


ARPACK_IN_PLACE_OF: dict[LocalSolver, LocalSolver] = {
    find_eigenpairs: find_eigenpairs_by_arpack,
    find_largest_triplets: find_triplets_by_arpack,
    find_factor_triplets: find_factor_triplets_by_arpack,
}
