"""The operator, the vectors, and what is contracted of them."""

from .complement import as_rows, orthogonalized
from .compression import canonicalized, compressed
from .dense import Product, from_rows, fused, to_matrix, to_rows, to_sparse
from .effective import EffectiveOperator, Env, absorb
from .environments import Braket, Environments, edges, operators
from .isometries import basis_isometries, joined, next_axes, smallest_bonds, union
from .mpo import MPO, Charges, as_gate, noise_level, transfer
from .mps import MPS, Isometries, ceil_div, densities, overlaps
from .residuals import Image, Shortcut, Sketch
from .sectors import Sector, check_room, definite_totals
from .shifting import merge, shift, to_end, truncated_svd
from .tangent import TangentSpace
