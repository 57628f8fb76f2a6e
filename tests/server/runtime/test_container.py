import os

import pytest

from queuecast_server.runtime import container

V2 = {"proc/self/cgroup": "0::/pod/app\n"}
V1 = {"proc/self/cgroup": "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n"}


@pytest.fixture
def root(tmp_path, monkeypatch):
    """A machine with 16 cores and 64 GiB, and these files. A name that is not in /proc is a control group's."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": 2**24, "SC_PAGE_SIZE": 2**12}.get)

    def write(files):
        for name, text in files.items():
            file = tmp_path / (name if name.startswith("proc/") else f"sys/fs/cgroup/{name}")
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text)
        return tmp_path

    return write


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 16),
        (V2 | {"cpu.max": "max 100000\n"}, 16),
        (V2 | {"cpu.max": "250000 100000\n"}, 3),
        (V2 | {"cpu.max": "10000 100000\n"}, 1),
        (V2 | {"cpu.max": "6400000 100000\n"}, 16),
        (V2 | {"pod/cpu.max": "200000 100000\n", "pod/app/cpu.max": "400000 100000\n"}, 2),
        (V1 | {"cpu/cpu.cfs_quota_us": "400000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 4),
        (V1 | {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 16),
    ],
)
def test_cores(root, files, cores):
    assert container.cores(root(files)) == cores


@pytest.mark.parametrize(
    ("files", "size"),
    [
        ({}, 2**36),
        (V2 | {"memory.max": "max\n"}, 2**36),
        (V2 | {"pod/app/memory.max": "1073741824\n"}, 2**30),
        (V1 | {"memory/memory.limit_in_bytes": "9223372036854771712\n"}, 2**36),
        (V1 | {"memory/memory.limit_in_bytes": "536870912\n"}, 2**29),
    ],
)
def test_memory(root, files, size):
    assert container.memory(root(files)) == size
