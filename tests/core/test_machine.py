import json
import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from ionsearch.core import machine

GB = 1 << 30
NO_LIMIT_V1 = 9223372036854771712


@pytest.fixture
def host(tmp_path, monkeypatch):
    """64 cores and 512 GB. Gives a function that puts the process in cgroups of a mocked tree."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=512 * GB, available=500 * GB))
    monkeypatch.setattr(machine, "PROCESS", tmp_path)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def confine(groups, mounts, files):
        tree = tmp_path / "c group"
        escaped = str(tree).replace(" ", r"\040")
        lines = [f"30 20 0:29 {root} {escaped}/{at} rw shared:9 - {kind}\n" for root, at, kind in mounts]
        (tmp_path / "mountinfo").write_text("20 1 8:1 / / rw - ext4 /dev/sda1 rw\n" + "".join(lines))
        (tmp_path / "cgroup").write_text(groups)
        for name, value in files.items():
            (tree / name).parent.mkdir(parents=True, exist_ok=True)
            (tree / name).write_text(f"{value}\n")

    machine._groups.cache_clear()
    yield confine
    machine._groups.cache_clear()


def limits():
    return machine.available_cores(), machine.memory_limit() / GB


def version_1(root):
    return [(root, "cpu", "cgroup cgroup rw,cpu,cpuacct"), (root, "memory", "cgroup cgroup rw,memory")]


VERSION_2 = [("/", "", "cgroup2 cgroup2 rw,nsdelegate")]


def test_without_cgroups_the_host_is_the_limit(host):
    assert limits() == (64, 512)


@pytest.mark.parametrize(
    ("group", "files", "expected"),
    [
        ("/", {"cpu.max": "250000 100000", "memory.max": 8 * GB}, (3, 8)),
        ("/", {"cpu.max": "5000 100000", "memory.max": "max", "memory.high": 6 * GB}, (1, 6)),
        ("/", {"cpu.max": "max 100000", "memory.max": "max"}, (64, 512)),
        ("/", {"cpu.max": "12800000 100000", "memory.max": 1024 * GB}, (64, 512)),
        ("/", {"cpu.max": "", "memory.max": "much"}, (64, 512)),
        (
            "/job/step/task",
            {
                **{"job/memory.max": 16 * GB, "job/step/memory.max": 32 * GB, "other/memory.max": GB},
                **{"job/step/cpu.max": "400000 100000", "job/step/task/cpu.max": "max 100000"},
            },
            (4, 16),
        ),
    ],
)
def test_version_2(host, group, files, expected):
    host(f"0::{group}\n", VERSION_2, files)
    assert limits() == expected


def test_version_1_nested_beside_an_empty_version_2(host):
    files = {
        **{"memory/job/memory.limit_in_bytes": 4 * GB, "memory/job/step/memory.limit_in_bytes": NO_LIMIT_V1},
        **{"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100_000},
        **{"cpu/batch/cpu.cfs_quota_us": 100_000, "cpu/batch/cpu.cfs_period_us": 50_000},
    }
    mounts = [*version_1("/"), ("/", "unified", "cgroup2 cgroup2 rw")]
    host("5:cpuset:/other\n4:memory:/job/step\n2:cpu,cpuacct:/batch\n0::/\n", mounts, files)
    assert limits() == (2, 4)


def test_a_container_that_sees_only_its_branch(host):
    files = {"cpu/cpu.cfs_quota_us": 6000, "cpu/cpu.cfs_period_us": 1000}
    files |= {"memory/inner/memory.limit_in_bytes": 2 * GB}
    host("4:memory:/docker/abc/inner\n2:cpu,cpuacct:/docker/abc\n", version_1("/docker/abc"), files)
    assert limits() == (6, 2)
    assert 0 <= machine.free_memory() < 2 * GB


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"CPUS_PER_TASK": "4", "CPUS_ON_NODE": "8", "MEM_PER_NODE": "16384"}, (4, 16)),
        ({"CPUS_ON_NODE": "8", "MEM_PER_CPU": "1024"}, (8, 8)),
        ({"CPUS_PER_TASK": "", "MEM_PER_NODE": "0"}, (64, 512)),
    ],
)
def test_slurm_without_cgroups(host, monkeypatch, variables, expected):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert limits() == expected


_POOLS = """
import json, sys
from ionsearch.cli import main
main(["rescore", "absent.pin", "--out=out", *sys.argv[1:]])
import polars, threadpoolctl, xgboost
pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
print(json.dumps([polars.thread_pool_size(), *pools]))
"""


@pytest.mark.skipif(not shutil.which("taskset"), reason="needs Linux")
def test_affinity():
    script = "from ionsearch.core.machine import available_cores; print(available_cores())"
    command = ["taskset", "--cpu-list", str(min(os.sched_getaffinity(0))), sys.executable, "-c", script]
    assert subprocess.check_output(command).strip() == b"1"


@pytest.mark.parametrize(
    ("variables", "flags"),
    [({"SLURM_CPUS_PER_TASK": "1"}, []), ({}, ["--threads=1"]), ({}, ["--config=one.toml"])],
)
def test_the_threads_of_libraries_are_limited_too(tmp_path, variables, flags):
    (tmp_path / "one.toml").write_text("threads = 1\n")
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
    command = [sys.executable, "-c", _POOLS, *flags]
    pools = json.loads(subprocess.check_output(command, cwd=tmp_path, env=environment | variables))
    assert len(pools) > 1
    assert set(pools) == {1}
