"""The operator, the vectors, and what is contracted of them.

The vectors are a block MPS (`mps.py`), and the operator is an MPO (`mpo.py`). Between their
environments (`environments.py`) lies the effective operator on a site (`effective.py`). An index of
the MPO's bond is called a *channel*. Nothing here asks whether a tensor has charges.
"""

from .compression import canonicalize, compress
from .dense import WholeOperator, from_whole_vectors, to_matrix, to_sparse, to_whole_vectors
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
from .isometries import (
    list_next_axes,
    list_smallest_bonds,
    share_isometries,
    span_basis_states,
    unite,
)
from .mpo import (
    CORE_ROUNDING,
    MPO,
    Charges,
    as_site_tensor,
    estimate_core_noise,
    fuse_cores,
    grow_overlap,
)
from .mps import MPS, Isometries, contract_densities, contract_overlaps
from .orthogonality import as_rows, orthogonalize
from .products import multiply
from .residuals import AppliedOperator, Shortcut, Sketch
from .sectors import Sector, check_room, find_definite_totals, find_spaces
from .shifting import merge_next, shift, shift_to_end, shift_to_nearest_end, truncate_block
from .tangent import TangentSpace
