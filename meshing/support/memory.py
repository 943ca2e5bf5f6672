"""How much more memory this process may really use."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .errors import TooLargeError

# Threads and BLAS map their buffers when they are first used, and end the process if they cannot.
_MAPPING_RESERVE = 250e6

# In bytes. Asking the system takes longer than a job that needs less.
_LEAST_CHECKED = 30e6

_CGROUP = Path("/sys/fs/cgroup")


class OutOfMemoryError(TooLargeError):
    """The job would take more memory than is free."""


def _entries(path: Path) -> dict[str, float]:
    """The numbers in a file of the kernel, in bytes, by the word before them."""
    with suppress(OSError):
        found = re.findall(r"(?m)^(\w*?):?\s*(\d+)( kB)?$", path.read_text())
        return {name: float(number) * (1024 if unit else 1) for name, number, unit in found}
    return {}


def _left_in_control_groups() -> Iterator[float]:
    """Containers and batch systems limit a process's group, or one above it."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers == "":  # Version 2 of control groups.
                yield from _left_up_to_root(_CGROUP, path, "memory.max", "memory.current")
            elif controllers == "memory":
                yield from _left_up_to_root(_CGROUP / "memory", path, "memory.limit_in_bytes", "memory.usage_in_bytes")


def _left_up_to_root(root: Path, path: str, limit_file: str, usage_file: str) -> Iterator[float]:
    own = Path(path[1:])
    for group in (own, *own.parents):
        folder = root / group
        limit = _entries(folder / limit_file).get("")
        used = _entries(folder / usage_file).get("")
        if limit and used:
            # Cached files count as used, but give way.
            cached = _entries(folder / "memory.stat")
            yield limit - used + cached.get("inactive_file", 0) + cached.get("active_file", 0)


def _left_under_limits() -> Iterator[float]:
    with suppress(ImportError):
        import resource

        status = _entries(Path("/proc/self/status"))
        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                yield limit - status.get(used, 0) - _MAPPING_RESERVE


def available_memory() -> float:
    """In bytes; infinite where the system does not tell."""
    installed = math.inf
    with suppress(AttributeError, ValueError, OSError):
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    free = _entries(Path("/proc/meminfo")).get("MemAvailable", installed)
    return max(0.0, min(free, *_left_in_control_groups(), *_left_under_limits(), math.inf))


def check_memory(needed: float, job: str) -> None:
    if needed <= _LEAST_CHECKED:
        return
    available = available_memory()
    if needed > available:
        raise OutOfMemoryError(
            f"{job} needs about {needed / 1e9:.2g} GB of memory, and {available / 1e9:.2g} GB are free"
        )
