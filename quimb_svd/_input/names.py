"""Names that stay right in another process, and in a later release."""

import uuid
from typing import TypeVar

T = TypeVar("T")


def public(thing: T) -> T:
    """Let pickles name a class or function as ``quimb_svd.<name>``, wherever it is defined."""
    thing.__module__ = "quimb_svd"
    return thing


def name_new_bonds(count: int) -> list[str]:
    """Return new names for indices. quimb's come from a counter, which a forked process repeats."""
    prefix = uuid.uuid4().hex[:12]
    return [f"_{prefix}_{n}" for n in range(count)]
