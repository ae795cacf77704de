"""All that is done to an operator before the sweeps."""

from .balancing import balanced, levelled, spread
from .charges import conserving, likely_charges, with_charges
from .estimates import WIDEST, roomy_width
from .reaching import reaching_gates
from .reduction import equals_adjoint, gram_operator, minimal
from .regular import regular_form
from .sparsity import sparsened
from .splitting import Split, split_dense, split_diagonal, split_sparse
from .sums import direct_sum, multiplied, summed
from .symmetry import labelled
