"""Finding the basin of the extreme values, and the evidence for it."""

from .evidence import Evidence
from .findings import ORIGIN
from .initialization import initialize
from .interface import Attempt, Search, weigh_in_span
from .refinement import FLAT
from .verification import verify
