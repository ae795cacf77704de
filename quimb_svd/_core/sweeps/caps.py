"""Working caps on the bonds, which keep noise out of them and exact local solves affordable."""

ROOM = 4
"""Directions that a working cap leaves beside two for each vector."""


def first_cap(k: int) -> int:
    """The working cap with which k vectors begin."""
    return 2 * max(k, 2) + ROOM


def wider_cap(cap: int) -> int:
    """The next one. It grows slowly, since an exact local solve costs its sixth power."""
    return cap * 4 // 3 + 1


def count_vectors(cap: int) -> int:
    """How many vectors a working cap has room for."""
    return (cap - ROOM) // 2
