"""The CPUs and the memory that a job may use."""

import os

import pytest

from bids_app.registry import RunSettings
from bids_app.run.resources import cpu_quota, memory_budget_mb, memory_limit_mb, memory_to_share_mb

PLAIN = RunSettings(bids_dir=".", output_dir=".")


@pytest.mark.parametrize(
    ("variables", "cpus"),
    [
        ({"SLURM_CPUS_PER_TASK": "3", "SLURM_CPUS_ON_NODE": "6"}, 3),
        ({"SLURM_CPUS_ON_NODE": "6"}, 6),
        *(({name: "5"}, 5) for name in ("NSLOTS", "LSB_DJOB_NUMPROC", "NCPUS", "PBS_NUM_PPN")),
        ({"NSLOTS": "200"}, 64),
        ({"NSLOTS": "", "NCPUS": "0", "SLURM_CPUS_PER_TASK": "many"}, 64),
    ],
)
def test_a_jobs_request_counts_without_cgroups(tmp_path, monkeypatch, variables, cpus):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr("os.environ", variables)
    assert cpu_quota(tmp_path, tmp_path / "none") == cpus


def test_requested_memory_limits_sharing_but_refuses_nothing(monkeypatch):
    monkeypatch.setattr("os.environ", {"SLURM_MEM_PER_CPU": "300", "SLURM_CPUS_PER_TASK": "1"})
    assert memory_to_share_mb(PLAIN) == 300 < memory_budget_mb(PLAIN)
    assert memory_to_share_mb(PLAIN.model_copy(update={"mem_mb": 700})) == 700


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {"job/cpu.max": "150000 100000", "job/step/cpu.max": "max 100000", "job/memory.max": 2**29},
        ),
        (
            "4:cpu,cpuacct:/job\n3:memory:/job",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": 50000,
                "cpu,cpuacct/cpu.cfs_period_us": 100000,
                "memory/job/memory.limit_in_bytes": 2**29,
            },
        ),
    ],
)
def test_quotas_of_both_cgroup_versions(tmp_path, monkeypatch, membership, files):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert cpu_quota(tmp_path, tmp_path / "own") == 64
    for name, content in {**files, "own": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert (cpu_quota(tmp_path, tmp_path / "own"), memory_limit_mb(tmp_path, tmp_path / "own")) == (1, 512)
