"""Tensors with and without charges: their contractions, factorizations and truncation.

Every tensor has two bonds, with *small axes* between them: the sites, or the bond of an MPO. A
*block* has one more axis in front, for its k vectors. A tensor without charges is a plain array of
any library that autoray knows, and one with charges is a `BlockSparse`. Only this folder knows
which kind a tensor is.
"""

from .axes import AnyAxis, Axis, Charge, dual, end_bond, reduce_charges, select_indices
from .contractions import (
    SiteTensor,
    act_left,
    act_right,
    adjoint,
    as_blocks,
    contract_left,
    contract_right,
    dot,
    dot_block,
    enlarge_left,
    enlarge_right,
    equalize_channels,
    make_edge,
    mirror,
    prepare_left,
    prepare_right,
    project,
    project_block,
    read_diagonals,
)
from .factorizations import norm, normalize_columns, r_factor
from .layouts import Totals
from .linalg import EPS, HUGE, TINY, Array, to_host
from .memory import keep_freed_memory
from .noise import Noise
from .scaled import Scaled, split_exponent, to_common_units
from .splits import qr, truncate
from .threads import adapt_threads, manage_threads, map_blocks
from .truncation import (
    EXACT,
    Cut,
    Truncation,
    count_per_block,
    find_leading_basis,
    rank_columns,
    sketch_leading_basis,
)
from .views import (
    Matrices,
    Space,
    Tensor,
    axes_of,
    cast,
    coordinates,
    dense_size,
    dimension,
    entries,
    find_range,
    from_columns,
    from_row_blocks,
    from_rows,
    gather,
    group_sizes,
    is_on,
    match_kinds,
    restrict,
    sectors_of,
    sort_by_charge,
    space,
    space_of,
    split_sectors,
    split_vectors,
    stack_columns,
    stack_rows,
    stored_entries,
    to_dense,
    to_matrices,
    to_rows,
    totals_of,
    unfold,
    with_rows,
)
