"""Tensors with and without charges: their contractions, factorizations and truncation.

Only this folder knows which kind a tensor is.
"""

from .axes import AnyAxis, Axis, Charge, dual, end_bond, reduced, selected
from .contractions import (
    Gate,
    act_left,
    act_right,
    adjoint,
    as_blocks,
    close,
    closing,
    diagonals,
    dot,
    dot_block,
    edge,
    enlarged_left,
    enlarged_right,
    equalized,
    mirror,
    opening,
    project,
    project_block,
    push,
)
from .factorizations import norm, r_factor, unit_columns
from .layouts import Totals
from .linalg import Array, host
from .memory import keep_freed_memory
from .noise import Noise
from .scaled import Scaled, in_common_units, normalized
from .splits import qr, truncated
from .threads import adapt_threads, each_block, managed_threads
from .truncation import EXACT, Cut, Truncation, leading, ranked, shares
from .views import (
    Matrices,
    Space,
    Tensor,
    alike,
    axes_of,
    cast,
    coordinates,
    dense,
    dense_size,
    dimension,
    entries,
    from_columns,
    from_row_blocks,
    from_rows,
    gathered,
    group_sizes,
    image_space,
    is_on,
    matrices,
    restricted,
    sectors,
    sectors_of,
    side_by_side,
    sorted_by_charge,
    space,
    space_of,
    stacked,
    stored,
    to_rows,
    totals_of,
    unfold,
    vectors,
    with_rows,
)
