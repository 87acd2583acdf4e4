from types import SimpleNamespace

import psutil
import pytest

from spdlearn import InputError
from spdlearn._base import _memory, check_memory, free_memory

HOST, GB = 500 * 10**9, 10**9
JOB = "system.slice/slurmstepd.scope/job_7"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Lays out the files that Linux would show."""
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=HOST))
    monkeypatch.setattr(_memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(_memory, "_CONTROL_GROUPS", tmp_path)

    def write(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    return write


def test_without_control_groups_the_machine_is_the_limit(machine):
    assert free_memory() == HOST
    machine({"cgroup": "0::/user.slice", "user.slice/memory.max": "max"})
    assert free_memory() == HOST


def test_a_slurm_job_is_limited_above_its_task_and_cached_files_are_free(machine):
    machine(
        {
            "cgroup": f"0::/{JOB}/step_0/user/task_0",
            f"{JOB}/step_0/user/task_0/memory.max": "max",
            f"{JOB}/step_0/memory.max": 16 * GB,
            f"{JOB}/memory.max": 8 * GB,
            f"{JOB}/memory.current": 7 * GB,
            f"{JOB}/memory.stat": f"anon {3 * GB}\nactive_file {GB}\ninactive_file {3 * GB}",
        }
    )
    assert free_memory() == 5 * GB
    with pytest.raises(InputError, match="6 GB of memory, and 5 GB is free"):
        check_memory(6 * GB, "This", "Take less.")


def test_the_first_version_of_control_groups(machine):
    machine(
        {
            "cgroup": "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/",
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/slurm/job_7/memory.limit_in_bytes": 4 * GB,
            "memory/slurm/job_7/memory.usage_in_bytes": 2 * GB,
            "memory/slurm/job_7/memory.stat": f"inactive_file 0\ntotal_inactive_file {GB}",
        }
    )
    assert free_memory() == 3 * GB


def test_a_container_sees_its_own_group_at_the_top(machine):
    machine({"cgroup": "0::/docker/abc", "memory.max": 2 * GB, "memory.current": GB})
    assert free_memory() == GB
    machine({"memory.high": GB // 2})
    assert free_memory() == 0
