"""The problems that sweeps solve."""

from .certificate import certified, dominant, unseen
from .extraction import (
    Solution,
    applied,
    as_triplets,
    left_from_right,
    measured,
    orthonormal,
    ritz_pairs,
    ritz_triplets,
    singular_on,
)
from .generators.known_zeros import KnownZeros, find_known_zeros
from .generators.simple import NullSearch
from .left_vectors import smallest_from_right
from .steady_state import Galerkin, GalerkinUpdate
