"""Factorizations and truncation of single matrices."""

from .linalg import Array, host
from .noise import Noise
from .scaled import Scaled, in_common_units, normalized
from .threads import adapt_threads, managed_threads
from .truncation import (
    EXACT,
    Cut,
    Truncation,
    blockwise_orthonormal,
    leading,
    leading_blocks,
    leading_by_block,
    scattered,
)
