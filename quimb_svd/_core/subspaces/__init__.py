"""Isometries that are chosen from the operator alone, with no sweep."""

from .bases import Bases, find_sparse_bases
from .evolution import WINDOW, Evolution, locate_window
from .weights import contract_rests, measure_weight_outside
