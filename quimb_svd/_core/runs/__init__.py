"""From a request to measured vectors, by the paper's schedule or the tuned one."""

from .accuracy import UNRESOLVED, Accuracy
from .blind_spots import HIDDEN_WEIGHT, NEW_LEVELS
from .extraction import Solution, applied, ritz_pairs, ritz_triplets, singular_on
from .footprint import affordable_bond
from .inquiry import RUGGED, Verdict
from .progress import Progress, Record
from .request import Request, Target
from .run import Run
from .verdicts import plain_verdict, proven_count
