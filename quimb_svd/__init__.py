"""Extreme singular values and vectors of quimb matrix product operators."""

import sys

from . import operators
from ._api.dmrg import DMRG, DMRG1, DMRG2
from ._api.dmrgsvd import DMRGSVD, DMRGSVD1, DMRGSVD2
from ._api.functions import eigsh, svds
from ._api.norms import cond, norm
from ._api.scans import pseudospectrum, scan
from ._core.runs import progress
from ._input.charge import Charge
from ._output import block_mps, result, scans
from ._output.block_mps import BlockMPS
from ._output.result import ConvergenceWarning, EigenResult, SVDResult, load

# Pickles name the module that a class was in when they were made.
sys.modules[f"{__name__}._result"], sys.modules[f"{__name__}._block_mps"] = result, block_mps
sys.modules[f"{__name__}._core.run"], sys.modules[f"{__name__}._scans"] = progress, scans
del sys, result, block_mps, progress, scans

__version__ = "0.1.0"
__all__ = [
    "DMRG",
    "DMRG1",
    "DMRG2",
    "DMRGSVD",
    "DMRGSVD1",
    "DMRGSVD2",
    "BlockMPS",
    "Charge",
    "ConvergenceWarning",
    "EigenResult",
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
