"""Working caps on the bonds, which keep noise out of them and exact local solves affordable."""

ROOM = 4
"""A working cap allows two bond states for each vector, and this many more for the expansion."""


def first_bond_limit(k: int) -> int:
    """Return the cap on the bonds with which sweeps of k vectors begin."""
    return 2 * max(k, 2) + ROOM


def widen_bond_limit(cap: int) -> int:
    """Raise a cap by only a third, since an exact local solve costs the bond's sixth power."""
    return cap * 4 // 3 + 1


def count_vectors(cap: int) -> int:
    """How many vectors a working cap has room for."""
    return (cap - ROOM) // 2
