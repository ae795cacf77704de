"""Finding the basin of the extreme values, and the evidence for it."""

from .evidence import Evidence
from .findings import ORIGIN
from .following import FLAT
from .interface import Candidate, Search, covered
from .loop import checked
from .opening import opened
