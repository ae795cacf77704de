"""Build quimb MPOs. Site 0 is the most significant digit, so ``to_dense()`` is scipy's matrix."""

from ._convert import from_dense, from_sparse
from ._cores import adjoint, from_cores, submatrix
from ._cross import from_function
from ._open import density_matrix, lindbladian
from ._structured import diag, hankel, hilbert, prescribed, shift, toeplitz, tridiagonal

__all__ = [
    "adjoint",
    "density_matrix",
    "diag",
    "from_cores",
    "from_dense",
    "from_function",
    "from_sparse",
    "hankel",
    "hilbert",
    "lindbladian",
    "prescribed",
    "shift",
    "submatrix",
    "toeplitz",
    "tridiagonal",
]
