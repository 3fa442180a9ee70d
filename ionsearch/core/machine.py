"""The cores and memory that this process may use: a container or a scheduler may allow less than the host's.

The command line reads this before it loads NumPy or polars, so it must import neither.
"""

import math
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")
_MEBIBYTE = 1 << 20  # SLURM's unit


def available_cores() -> int:
    """The fewest that CPU affinity, cgroups and SLURM allow."""
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    allotted = _variable("SLURM_CPUS_PER_TASK") or _variable("SLURM_CPUS_ON_NODE") or affinity
    return min(affinity, allotted, *_core_quotas())


def memory_limit() -> int:
    """In bytes: the least that the host, cgroups and SLURM allow."""
    import psutil

    host = psutil.virtual_memory().total
    cores = _variable("SLURM_CPUS_ON_NODE") or available_cores()
    allotted = _variable("SLURM_MEM_PER_NODE") or _variable("SLURM_MEM_PER_CPU") * cores
    # Past memory.high a process is not killed, but nearly stopped.
    names = "memory.max", "memory.high", "memory.limit_in_bytes"
    limits = [limit for group in _groups("memory") for name in names for limit in _numbers(group / name)]
    return min(host, allotted * _MEBIBYTE or host, *limits)


def free_memory() -> int:
    """In bytes: what a program that we start may take."""
    import psutil

    return max(0, min(psutil.virtual_memory().available, memory_limit() - psutil.Process().memory_info().rss))


def limit_library_threads(threads: int = 0) -> None:
    """To `threads`, or for 0 to the cores that we may use. Each library reads its variable as it starts."""
    cores = min(threads, available_cores()) if threads > 0 else available_cores()
    # Our matrices are small and are multiplied side by side, and a sum must not depend on the machine.
    limits = dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], 1)
    limits |= dict.fromkeys(["POLARS_MAX_THREADS", "OMP_NUM_THREADS"], cores)  # OpenMP: XGBoost, OpenMS
    for name, limit in limits.items():
        os.environ[name] = str(min(limit, _variable(name) or limit))


def _variable(name: str) -> int:
    """0 if it is not set, which is also how SLURM writes "all of it"."""
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0


def _core_quotas() -> Iterator[int]:
    for group in _groups("cpu"):
        version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        match _numbers(group / "cpu.max") or version_1:
            case [quota, period]:
                yield math.ceil(quota / period)


def _numbers(path: Path) -> list[int]:
    """The positive ones. "max" and -1 mean that there is no limit."""
    return [int(word) for word in _text(path).split() if word.isdecimal() and int(word)]


@cache
def _groups(controller: str) -> tuple[Path, ...]:
    """The folders of this process's cgroup and of those above it, since the limits of each hold."""
    # In version 1 each controller has a tree of its own. The one tree of version 2 names none.
    own = {
        name: PurePosixPath(path)
        for names, path in re.findall(r"^\d+:([^:\n]*):(.*)$", _text(PROCESS / "cgroup"), re.MULTILINE)
        for name in names.split(",")
    }
    mounts = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    folders = []
    for root, mount, kind, options in re.findall(mounts, _text(PROCESS / "mountinfo"), re.MULTILINE):
        is_version_2, root = kind == "cgroup2", _unescaped(root)
        group = own.get("" if is_version_2 else controller)
        if group and (is_version_2 or controller in options.split(",")):
            # A container may be shown only its own branch of the tree.
            below = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
            folders += [Path(_unescaped(mount), level) for level in (below, *below.parents)]
    return tuple(folders)


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
