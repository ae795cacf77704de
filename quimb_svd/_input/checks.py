"""Checks of single arguments. Each returns the value in its plain Python type."""

import math
import numbers
import operator
from collections.abc import Collection
from typing import Any

MOST_SITES = 50_000


def check_whole(value: Any, name: str, least: int) -> int:
    """Require an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}.")
    return operator.index(value)


def check_bits(value: Any, name: str, least: int) -> int:
    """Require a number of sites of size two, which is easily mistaken for a matrix's size."""
    if (count := check_whole(value, name, least)) > MOST_SITES:
        raise ValueError(
            f"{name} counts bits, and asks for a size of 2^{name}. Its limit is {MOST_SITES}: "
            f"for a size of about 2^{count.bit_length() - 1}, pass {count.bit_length() - 1}."
        )
    return count


def check_length(sites: int, name: str) -> None:
    """Refuse a chain that no sweep would finish, before any work that visits each site."""
    if sites > MOST_SITES:
        raise ValueError(
            f"{name} has {sites} sites, and the limit is {MOST_SITES}. Use a shorter chain. A "
            "matrix of size 2^n needs only n sites."
        )


def check_number(value: Any, name: str, below: float = math.inf) -> float:
    """Require a real number from zero up to `below`."""
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < below:
        limit = f" and below {below:g}" if below < math.inf else ""
        raise ValueError(f"{name} must be a finite number of at least 0{limit}, not {value!r}.")
    return float(value)


def check_choice(value: Any, name: str, allowed: Collection[str], hint: str = "") -> str:
    """Require one of the `allowed` strings."""
    if not isinstance(value, str) or value not in allowed:
        listed = ", ".join(map(repr, allowed))
        raise ValueError(f"{name} must be one of {listed}, not {value!r}.{hint}")
    return value
