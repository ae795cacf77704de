"""The operator, the vectors, and what is contracted of them."""

from .balancing import balanced
from .block_tt import BlockTT, ceil_div, overlaps
from .compression import compressed, isometries
from .environments import Braket, Environments
from .frames import Frames, has_room, random_frames, smallest_bonds, union
from .mpo import MPO
from .projected import Env, Projected, absorb, push
from .residuals import Image
from .shifting import merge, shift, to_end, truncated_svd
