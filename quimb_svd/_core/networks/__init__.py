"""The operator, the vectors, and what is contracted of them."""

from .balancing import balanced, levelled, spread
from .complement import Complement, Restricted, as_rows, orthogonalized
from .compression import canonicalized, compressed
from .conserved import candidate_charges
from .dense import Product, from_rows, fused, to_matrix, to_rows, to_sparse
from .effective import EffectiveOperator, Env, LocalOperator, absorb
from .environments import Braket, Environments, edges, operators
from .isometries import basis_isometries, joined, next_axes, smallest_bonds, union
from .mpo import MPO
from .mps import MPS, Isometries, ceil_div, densities, overlaps
from .reaching import reaching_gates
from .reduction import asymmetry_bound, equals_adjoint, gram_operator, minimal, noise_level
from .regular import regular_form
from .residuals import Image, Shortcut, Sketch
from .sectors import Sector, check_room, definite_totals
from .shifting import merge, shift, to_end, truncated_svd
from .sparsity import sparsened
from .splitting import Split, split_dense, split_diagonal, split_sparse
from .sums import direct_sum, multiplied, summed
from .symmetry import divided, labelled, typical_change
from .tangent import TangentSpace
