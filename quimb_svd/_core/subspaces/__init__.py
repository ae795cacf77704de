"""Isometries that are chosen from the operator alone, with no sweep."""

from .bases import Bases, natural_bases
from .evolution import WINDOW, Evolution, window_cut
from .weights import rests
