"""Isometries that are chosen from the operator alone, with no sweep.

The estimates of an operator's norm use them, and so do the starts of the search.
"""

from .bases import Bases, find_sparse_bases
from .evolution import WINDOW, Evolution, locate_window
from .projection import NARROW_BOND, ROUGH_CUTOFF
from .weights import contract_rests, measure_weight_outside
