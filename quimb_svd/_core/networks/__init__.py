"""The operator, the vectors, and what is contracted of them."""

from .compression import canonicalize, compress
from .dense import WholeOperator, from_rows, fuse_cores, to_matrix, to_rows, to_sparse
from .effective import EffectiveOperator, Env, absorb
from .environments import (
    LEFT_DEFLATION,
    U_SIDE,
    V_SIDE,
    Environments,
    Operators,
    Sandwich,
    build_operator,
    form_operators,
    make_edges,
)
from .isometries import basis_isometries, next_axes, share_isometries, smallest_bonds, unite
from .mpo import MPO, Charges, as_site_tensor, noise_level, transfer
from .mps import MPS, Isometries, densities, overlaps
from .orthogonality import as_rows, orthogonalize
from .residuals import AppliedOperator, Shortcut, Sketch
from .sectors import Sector, check_room, find_definite_totals, find_spaces
from .shifting import merge_next, shift, shift_to_end, shift_to_nearest_end, truncate_block
from .tangent import TangentSpace
