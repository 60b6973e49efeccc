"""How many cores this process can keep busy, and what they can do."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

SHARE_OF_CORES = "SOCMC_CORES"
"""The variable by which `+cluster=local` gives each of its jobs a share of the machine."""
_GIVEN_BY = (SHARE_OF_CORES, "SLURM_CPUS_PER_TASK")


def usable_cores(root: Path = Path("/")) -> int:
    """The cores that it may run on; or fewer, if its job was given fewer, or if it has only so much of their time."""
    allowed = (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1
    return min([allowed, *given_cores(), *map(math.ceil, _quotas(root))])


def given_cores() -> list[int]:
    """The numbers of cores that a launcher has given this job. Not every site binds a job to them."""
    texts = (os.environ.get(name, "") for name in _GIVEN_BY)
    return [int(text) for text in texts if text.isdecimal() and int(text) > 0]


def cpu_features() -> str:
    """Linux's line of the first core's features. It is empty on other systems."""
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8", errors="replace") as lines:
        return next((line.rstrip("\n") for line in lines if line.startswith(("flags", "Features"))), "")
    return ""


def _quotas(root: Path) -> Iterator[float]:
    """The quota of each of this process's control groups, in cores. Linux has two versions of their interface."""
    for folder in _control_groups(root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # No limit reads as "max" in one version, and as -1 in the other.
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                if quota > 0:
                    yield quota / period


def _control_groups(root: Path) -> Iterator[Path]:
    """A container sees its own group at the top, whatever path it is told."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = PurePosixPath(name.lstrip("/"))
                yield from (root / "sys/fs/cgroup" / controllers / each for each in (group, *group.parents))
