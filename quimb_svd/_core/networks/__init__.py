"""The operator, the vectors, and what is contracted of them."""

from .balancing import balanced
from .block_tt import BlockTT, ceil_div, overlaps, peak_weight, unfold
from .charged import extent
from .charged_projected import ChargedProjected
from .charges import Symmetry, grouped
from .complement import Complement, Restricted, as_rows, orthogonalized
from .compression import compressed, isometries
from .dense import Product, from_rows, fused, to_matrix, to_rows, to_sparse
from .environments import Braket, Environments, operators
from .frames import (
    Frames,
    basis_frames,
    first_frames,
    has_room,
    joined,
    random_frames,
    smallest_bonds,
    union,
)
from .mpo import MPO
from .projected import Env, LocalOperator, Projected, absorb, push
from .reduction import asymmetry_bound, equals_adjoint, noise_level
from .regular import regular_form
from .residuals import Image, is_short_ranged
from .sectors import (
    check_room,
    definite_totals,
    in_sector,
    likely_codes,
    orthonormal_in_sector,
    room_in_sector,
    sector_frames,
    symmetrized,
)
from .shifting import merge, shift, to_end, truncated_svd
from .symmetry import charged_form, symmetric_form
