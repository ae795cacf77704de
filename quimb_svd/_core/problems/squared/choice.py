"""Whether sweeps on AᴴA will be quicker than those of the problem itself."""

import itertools

from ...networks import MPO
from ...prepare import form_square
from ...subspaces import NARROW_BOND, ROUGH_CUTOFF, projection
from ...tensors import EPS
from ...tensors import linalg as la
from ..largest import Largest
from ..smallest import Smallest
from ..variational import Variational
from .largest import SquaredLargest
from .smallest import SquaredSmallest

WIDER, NARROW = 3, 16
"""For the largest values, the square may have this many times the channels of A, or so many. Sweeps
of U and V take two products for each of its one, and need more half sweeps."""
WIDEST = 128
"""For the smallest it may have this many in all. R factors would cost far more at any such bond."""
PILOT, KEPT = 8, 0.9
"""A spectrum may decay if a narrow projection keeps this part of the weight on so many sites.
Sweeps of U and V then begin close to the answer, and can prove it."""


def square_if_quicker(problem: Variational) -> Variational | None:
    """Return the same problem on AᴴA, or None if that would be slower or cannot hold it.

    A square in single precision has too few digits for any default run.
    """
    mpo, deflation = problem.mpo, problem.deflation
    if deflation.must_span or deflation.left_vectors or len(mpo) < 2 or la.eps(mpo.cores[0]) > EPS:
        return None
    shared = {x: getattr(problem, x) for x in ("objective", "norm", "sector", "deflation", "seed")}
    is_flat = isinstance(problem, Largest) and not _may_decay(mpo)
    if is_flat and (square := form_square(mpo, max(WIDER * mpo.max_bond, NARROW))):
        return SquaredLargest(mpo, square=square, unsquared=problem, **shared)
    if not (isinstance(problem, Smallest) and (square := form_square(mpo, WIDEST))):
        return None
    if left := form_square(mpo.adjoint, WIDEST):
        shared |= {"k": problem.k, "left_square": left}
        return SquaredSmallest(mpo, square=square, unsquared=problem, **shared)
    return None


def _may_decay(mpo: MPO) -> bool:
    """Try a projection on the first sites of either end."""
    for side in mpo, mpo.mirror:
        steps = projection.keep_heaviest(side, 1, NARROW_BOND, ROUGH_CUTOFF)
        if sum(lost for *_, lost in itertools.islice(steps, PILOT)) < 1 - KEPT:
            return True
    return False
