"""How many workers this machine can hold, and how they use its memory."""

import ctypes
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from ...timing.errors import UsageError

# In bytes. A dask worker takes 0.2 GB before it does any work, and pauses at 80% of its limit.
LEAST_MEMORY, USUAL_MEMORY = 3e8, 1e9
CGROUPS, OWN_CGROUP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# The number of each of glibc's options, and its value in bytes.
_MALLOC_OPTIONS = {
    "M_TRIM_THRESHOLD": (-1, 64 * 2**20),
    "M_MMAP_THRESHOLD": (-3, 32 * 2**20),
    "M_TOP_PAD": (-2, 16 * 2**20),
}


def default_workers() -> int:
    """Allow one worker for each core that the process may use, as far as there is memory for them."""
    from dask.system import cpu_count  # a run that is given its workers need not wait for dask

    return max(1, min(cpu_count(), int(usable_memory() // USUAL_MEMORY)))


def usable_memory() -> int:
    """dask reads only the limit of the top cgroup, and a batch job or a systemd service is in one further down."""
    import psutil

    limits = [psutil.virtual_memory().available]
    for line in OWN_CGROUP.read_text().splitlines() if OWN_CGROUP.exists() else ():
        own = Path(line.split(":", 2)[2].lstrip("/"))
        for group in (own, *own.parents):
            for file in (CGROUPS / group / "memory.max", CGROUPS / "memory" / group / "memory.limit_in_bytes"):
                with suppress(OSError, ValueError):
                    limits.append(int(file.read_text()))
    return int(min(limits))


def check_memory(each: float, remedy: str) -> None:
    if each < LEAST_MEMORY:
        raise UsageError(
            f"each worker has {each / 1e9:.2g} GB of memory, and needs at least {LEAST_MEMORY / 1e9:g} GB. {remedy}"
        )


@cache
def keep_freed_memory() -> None:
    """A page fetched again from the system costs more than a sum over it. Call this only in a process of our own."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, value in _MALLOC_OPTIONS.values():
            mallopt(option, value)
