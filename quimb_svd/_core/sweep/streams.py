"""The independent streams of random numbers that one seed gives."""

from enum import IntEnum


class Stream(IntEnum):
    """Each use has a stream of its own, so that a change to one leaves the others as they are."""

    MEASUREMENT = 0
    RANDOM_STATE = 1
    GUESS = 2
    INITIALIZATION = 3
    RESTART = 4
    SWEEP = 5
    VERIFICATION = 6
    CHARGES = 7
    DEFINITENESS = 8
    ITERATION = 9
    SKETCH = 10
    KNOWN_ZEROS = 11
