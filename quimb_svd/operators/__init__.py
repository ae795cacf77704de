"""Build quimb MPOs. Site 0 is the most significant digit, so ``to_dense()`` is scipy's matrix."""

from ._cores import adjoint, from_cores, submatrix
from ._structured import diag, hankel, hilbert, prescribed, shift, toeplitz, tridiagonal
