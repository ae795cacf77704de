"""All that is done to an operator before the sweeps.

It is added up from its terms (`sums.py`) or split from its entries (`splitting.py`), scaled
(`balancing.py`), brought to a regular and sparse form (`regular.py`, `sparsity.py`), and given its
charges (`charges.py`). Its norm, its Hermiticity and its precision are estimated.

Each step is exact within one core. A compression would lose a term of low rank, since on a long
chain that has next to no share in the Frobenius norm.
"""

from .balancing import balance, level_channels, spread
from .charges import detect_charges, impose_charges, list_likely_charges
from .dependences import minimize_bonds
from .estimates import WIDEST_TERM, choose_roomy_width, estimate_extensive_norm, estimate_norm
from .expansion_channels import find_expansion_tensors
from .hermiticity import equals_adjoint
from .precision import DEFAULT_TOL, ROUNDING_MARGIN, Precision
from .regular import to_regular_form
from .sparsity import sparsify
from .splitting import Split, split_dense, split_diagonal, split_sparse
from .squaring import form_square
from .sums import add_terms, form_direct_sum, multiply_cores
from .symmetry import label_channels
