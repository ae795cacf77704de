"""Finding the basin of the extreme values, and the evidence for it."""

from .candidates import Candidates
from .certificate import certified
from .strategy import Search
