"""Extreme singular values and vectors of quimb matrix product operators."""

from . import operators
from ._block_mps import BlockMPS
from ._dmrg import DMRGSVD, DMRGSVD1, DMRGSVD2
from ._functions import cond, eigsh, norm, svds
from ._result import ConvergenceWarning, SVDResult, load
from ._scans import pseudospectrum, scan

__version__ = "0.1.0"
__all__ = [
    "DMRGSVD",
    "DMRGSVD1",
    "DMRGSVD2",
    "BlockMPS",
    "ConvergenceWarning",
    "SVDResult",
    "cond",
    "eigsh",
    "load",
    "norm",
    "operators",
    "pseudospectrum",
    "scan",
    "svds",
]
