"""How much memory this process may still take."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

SMALL = 2**23
"""Up to this many bytes are assumed to fit, since reading the limits slows a small solve down."""
OPERATOR_COPIES = 10
"""A run holds about this many forms of the operator at once."""
CGROUP_FILES = [
    ("memory.max", "memory.current", "{}_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_{}_file"),
]
"""For cgroups 2 and 1, these name the limit, the usage, and the file cache that can be freed."""


def available() -> int:
    """Return the bytes that this process may still take, under RAM, ulimit and cgroup limits."""
    limits = [psutil.virtual_memory().available]
    process = psutil.Process()
    if hasattr(psutil, "RLIMIT_AS"):
        usage = process.memory_info()
        for kind, used in (psutil.RLIMIT_AS, usage.vms), (psutil.RLIMIT_DATA, usage.data):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                limits.append(limit - used)
    return max(0, min([*limits, *_read_cgroup_room()]))


def fits(size: float) -> bool:
    """Return whether `size` more bytes may be taken."""
    return size <= SMALL or size < available()


def require(size: float, what: str, cure: str) -> None:
    """Raise a MemoryError that names `what` and its `cure`, unless `size` more bytes fit."""
    if not fits(size):
        raise MemoryError(
            f"{what} needs about {min(size, 1e300) / 2**30:.3g} GiB, and "
            f"{available() / 2**30:.3g} GiB are available. {cure}."
        )


@functools.cache
def keep_freed_memory() -> None:
    """Spare a sweep's temporary arrays their page faults, which cost up to a tenth of its time.

    glibc hands memory back at once unless it has seen larger blocks freed, of up to 32 MiB.
    Once in a process is enough.
    """
    np.empty(31 * 2**20, np.uint8)


def _read_cgroup_room(proc: Path = Path("/proc/self")) -> Iterator[int]:
    """Yield what each control group around this process has left.

    Slurm sets its limit on a parent.
    """
    for folder in _list_cgroup_folders(proc):
        for limit, usage, cache in CGROUP_FILES:
            with contextlib.suppress(OSError, ValueError):  # No such file, or "max".
                room = int((folder / limit).read_text())
                with contextlib.suppress(OSError, ValueError):
                    room -= int((folder / usage).read_text())
                    stats = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                    room += sum(int(stats.get(cache.format(x), 0)) for x in ("active", "inactive"))
                yield room


def _list_cgroup_folders(proc: Path) -> Iterator[Path]:
    """Yield the folder of each memory control group of this process, and of its parents."""
    try:
        groups = [line.split(":", 2) for line in (proc / "cgroup").read_text().splitlines()]
        mounts = [x.split() for x in (proc / "mountinfo").read_text().splitlines() if "cgroup" in x]
    except OSError:  # Not Linux.
        return
    for _, controllers, group in groups:
        for _, _, _, root, point, *_, kind, _, options in mounts:
            v1 = kind == "cgroup" and all("memory" in x.split(",") for x in (controllers, options))
            if v1 or (kind == "cgroup2" and not controllers):
                # In a container the mount may show only a part of the tree.
                inner = Path(group.removeprefix(root.rstrip("/")).lstrip("/"))
                yield from (Path(point) / x for x in (inner, *inner.parents))
