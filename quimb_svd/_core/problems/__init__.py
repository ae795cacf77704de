"""The problems that sweeps solve."""

from .certificate import count_certified, is_dominant, measure_unexplained
from .generators.known_zeros import KnownZeros, find_known_zeros
from .generators.simple import NullSearch
from .left_vectors import smallest_from_right
from .ritz import (
    Solution,
    apply_operator,
    as_triplets,
    extract_pairs,
    extract_triplets,
    measure_triplets,
    orthonormalize_vectors,
    span_left_vectors,
    svd_on_span,
)
from .steady_state import GalerkinUpdate, SteadyState
