"""Dask across three network namespaces that share a folder. They are joined only to each other."""

import os
import secrets
import shutil
import signal
import subprocess
import time
from contextlib import suppress

import psutil
import pytest

from tests.run.stand_in_queue import stand_in_queue
from tests.run.study import QUICK, at_work, start, tables

SCHEDULER = "192.0.2.1"
# Dask's defaults would make the test wait 30 s and 15 s for the same events.
IMPATIENT = {
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "12s",
    "DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "1s",
}
# A job goes to the first node whose network is up and that has no job.
PLACE = """
while :; do
    for node in {nodes}; do
        if [ -z "$(ip netns pids $node)" ] && ip -n $node link show eth0 | grep -q 'state UP' \\
            && mkdir {folder}/$node.$(cat {folder}/era) 2>/dev/null; then break 2; fi
    done
    sleep 0.2
done
prefix="ip netns exec $node"
"""


def ip(*words):
    return subprocess.run(["ip", *words], check=True, capture_output=True, text=True).stdout


def processes(node):
    found = []
    for pid in ip("netns", "pids", node).split():
        with suppress(psutil.NoSuchProcess):
            found.append(psutil.Process(int(pid)))
    return found


def kill_all_on(node):
    for process in processes(node):
        with suppress(psutil.NoSuchProcess):
            process.kill()


@pytest.fixture
def nodes():
    """The scheduler's namespace, and the two workers'."""
    names = [f"bids_app-{secrets.token_hex(4)}-{role}" for role in ("head", "a", "b")]
    made = []
    try:
        for name in names:
            if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", name]).returncode:
                pytest.skip("needs iproute2 and the right to make network namespaces")
            made.append(name)
            ip("-n", name, "link", "set", "lo", "up")
        for number, name in enumerate(names[1:], 2):
            link, own = f"to{number}", f"192.0.2.{number}"
            ip("-n", names[0], "link", "add", link, "type", "veth", "peer", "name", "eth0", "netns", name)
            for node, device, here, there in (
                (names[0], link, SCHEDULER, own),
                (name, "eth0", own, SCHEDULER),
            ):
                ip("-n", node, "address", "add", here, "peer", there, "dev", device)
                ip("-n", node, "link", "set", device, "up")
        yield names
    finally:
        for name in made:
            kill_all_on(name)
            ip("netns", "delete", name)


@pytest.mark.validate
def test_a_run_survives_a_dead_node_and_one_that_is_cut_off(nodes, study, serial_output, tmp_path):
    head, first, second = nodes
    output, log = tmp_path / "out", tmp_path / "log"

    def until(condition):
        deadline = time.monotonic() + 180
        while not (result := condition()):
            assert run.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.05)
        return result

    (tmp_path / "era").write_text("1")
    path = stand_in_queue(tmp_path / "queue", PLACE.format(nodes=f"{first} {second}", folder=tmp_path))
    # A queue cannot cancel a job on a node that it cannot reach.
    (tmp_path / "queue/scancel").write_text("#!/bin/sh\n")
    with log.open("w") as stream:
        run = start(
            *(study, output, "participant", *QUICK, "--cluster", "slurm", "--nprocs", 2),
            prefix=["ip", "netns", "exec", head],
            env={**os.environ, **IMPATIENT, "PATH": path},
            stderr=stream,
        )

    # This task is held still, so that it still has its recording's lock when another node is given that.
    stranded = until(lambda: at_work(processes(second)))
    stranded.send_signal(signal.SIGSTOP)
    ip("-n", second, "link", "set", "eth0", "down")
    until(lambda: at_work(processes(first)))
    (tmp_path / "era").write_text("2")
    kill_all_on(first)
    for number in (2, 3):
        until(lambda number=number: f"worker tls://192.0.2.{number}:" in log.read_text())
    time.sleep(10)
    assert run.poll() is None, log.read_text()
    ip("-n", second, "link", "set", "eth0", "up")
    stranded.send_signal(signal.SIGCONT)

    assert run.wait(timeout=300) == 0, log.read_text()
    assert f"Dask scheduler at tls://{SCHEDULER}:" in log.read_text()
    assert log.read_text().count(" was lost") == 2
    assert tables(output) == tables(serial_output)
    assert not [*output.rglob(".partial-*"), *output.rglob(".staged-*")]
    print(log.read_text())
