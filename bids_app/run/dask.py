"""Running tasks on a Dask cluster: one that is started here, or the user's own.

The clusters that the app starts use TLS with keys made for the run, and serve no dashboard.
"""

import concurrent.futures
import ipaddress
import logging
import multiprocessing
import os
import re
import shlex
import socket
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
import distributed
import psutil
from dask.utils import parse_bytes
from pydantic import PositiveInt, TypeAdapter

from bids_app.errors import AppError, UsageError
from bids_app.notices import warn
from bids_app.run.execute import Outcome, Task, Worker, end_workers
from bids_app.run.logs import Line, code_version, relay
from bids_app.run.plan import plan_steps, users_inputs
from bids_app.run.resources import local_slots, memory_to_share_mb
from bids_app.settings import Settings

logger = logging.getLogger(__name__)

DASK_CONFIG: dict[str, Any] = {
    "distributed.scheduler.allowed-failures": 0,  # the retry is ours
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}
_KINDS = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
_NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
# For a queue's worker, which does not inherit this process's configuration.
_NO_ROUTES = 'import dask; dask.config.set({"distributed.worker.http.routes": []})'
_DEFAULT_JOBS = 20
_DEFAULT_WALLTIME = {"lsf": "04:00"}
_WORKER_MB = 500  # Dask's own process, and a margin on the estimate
_FIRST_REMINDER_S = 120.0
_WHY_LOST = (
    "The worker's log says whether its job ran out of time or memory, was cancelled or lost the network. "
    "To give it more time, use --cluster-option walltime=12:00:00."
)
_ENDED = "ended-"
_COMPLAINT = re.compile(r"error|fatal|not found|no such|no module|denied|timed out", re.IGNORECASE)
_ROUTES = Path("/proc/net/route")
_CONTAINER_BRIDGES = ("docker", "br-", "virbr", "podman", "cni", "lxc")
# The run's own: its traffic is TLS, its client is synchronous, and --nprocs counts its jobs.
_FIXED = ("security", "protocol", "asynchronous", "n_workers")


class DaskExecutor:
    """Holds tasks back until a worker is free, so that a worker's death touches no task but its own."""

    def __init__(self, client: Any, settings: Settings, jobs: "Jobs | None" = None) -> None:
        self.client, self.settings, self.jobs = client, settings, jobs
        self.running: dict[Any, Task] = {}
        self.worker_seen, self.reminder = time.monotonic(), _FIRST_REMINDER_S

    def has_room(self, task: Task) -> bool:
        return len(self.running) < max(1, sum(self.client.nthreads().values()))

    def start(self, task: Task) -> None:
        arguments = task, self.settings, str(Path.cwd()), code_version()
        self.running[self.client.submit(perform_remotely, *arguments, pure=False)] = task

    def wait(self) -> list[tuple[Task, Outcome]]:
        with suppress(TimeoutError, distributed.client.FuturesCancelledError):
            distributed.wait(list(self.running), timeout=1, return_when="FIRST_COMPLETED")
        self._mind_workers()
        return [self._collect(future) for future in list(self.running) if future.done()]

    def steps(self) -> dict[str, str]:
        return {task.name: "" for task in self.running.values()}  # its messages come back only when it ends

    def _mind_workers(self) -> None:
        if self.client.status != "running":
            raise AppError("The Dask scheduler went away. Finished work is kept; run the command again.")
        if workers := list(self.client.nthreads()):
            self.worker_seen, self.reminder = time.monotonic(), _FIRST_REMINDER_S
        waited = time.monotonic() - self.worker_seen
        silence = (
            f"No Dask worker has connected for {waited:.0f} s. If no job is waiting in the queue, "
            f"they failed to start: their logs are in {self.settings.work_folder / 'dask'}."
        )
        if waited > self.settings.cluster_wait:
            raise AppError(f"{silence} Else raise --cluster-wait.")
        if waited > self.reminder:
            warn("no-worker", silence)
            self.reminder *= 2
        if self.jobs:
            self.jobs.tend(workers)

    def _collect(self, future: Any) -> tuple[Task, Outcome]:
        task = self.running.pop(future)
        try:
            lines, outcome = future.result()
        except distributed.KilledWorker as death:
            cause = f"Its Dask worker {death.last_worker.address} was lost, perhaps at its job's time limit"
            lines, outcome = [], Outcome.of_interruption(cause, _WHY_LOST)
        except Exception as error:
            cause = f"Dask could not run it: {type(error).__name__}: {error}"
            lines, outcome = [], Outcome(cause, 1, died=True)
        for line in lines:
            relay(task.name, line)
        return task, outcome


@contextmanager
def dask_executor(settings: Settings, recordings: int, memory_mb: int) -> Iterator[DaskExecutor]:
    """``memory_mb`` is what the largest recording is expected to need."""
    logging.getLogger("distributed").setLevel(logging.INFO if settings.verbose else logging.CRITICAL)
    with dask.config.set(DASK_CONFIG), ExitStack() as stack:
        if settings.scheduler:
            client, jobs = stack.enter_context(_connect(settings.scheduler)), None
        else:
            cluster, jobs = stack.enter_context(start_cluster(settings, recordings, memory_mb))
            client = stack.enter_context(distributed.Client(cluster))
        logger.info(f"Dask scheduler at {client.scheduler.address}.")
        yield DaskExecutor(client, settings, jobs)


def _connect(address: str) -> Any:
    try:
        return distributed.Client(address)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise UsageError(
            f"--scheduler {address}: cannot connect ({error}). Check that it runs there; for tls://, "
            "name the certificates in Dask's own configuration."
        ) from error


def perform_remotely(task: Task, settings: Settings, folder: str, version: str) -> tuple[list[Line], Outcome]:
    """On a Dask worker. Returns the log lines and the outcome. The user's paths start from ``folder``."""
    if code_version() != version:
        return [], Outcome(
            f"The worker has bids_app {code_version()}, not {version}. Install the same one there.", 1
        )
    if not os.access(folder, os.X_OK):
        return [], Outcome(
            f"{folder}: the worker cannot see this folder. Run from one that all nodes share.", 1
        )
    multiprocessing.current_process().daemon = False  # as Dask starts it, it could have no child
    worker, lines, done = Worker(settings, "spawn", folder), [], False
    try:
        worker.begin(task, settings.omp_nthreads or 1)
        while not (done or worker.has_died):
            done = bool(concurrent.futures.wait([worker.future], timeout=1).done)
            lines += [line for line in worker.lines() if settings.verbose or line[0] > logging.DEBUG]
        return lines, worker.outcome()
    finally:
        end_workers([worker])


@contextmanager
def start_cluster(settings: Settings, recordings: int, memory_mb: int) -> Iterator[tuple[Any, "Jobs | None"]]:
    """Yields the cluster, and its jobs if it is a queue's."""
    folder = settings.work_folder.absolute() / "dask"
    folder.mkdir(parents=True, exist_ok=True)
    # A cancelled job may leave its note of ending while this is being removed.
    with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as scratch:
        if settings.cluster == "local":
            most = local_slots(settings, recordings)[0], memory_to_share_mb(settings) // memory_mb
            workers = max(1, min(recordings, *most))
            with _local_cluster(workers, scratch) as cluster:
                yield cluster, None
            return
        count = min(recordings, settings.nprocs or _DEFAULT_JOBS)
        arguments = queue_arguments(settings, memory_mb, Path(scratch))
        cluster = _queue_cluster(settings, arguments)
        try:
            jobs = Jobs(cluster, count, Path(scratch), Path(arguments["log_directory"]))
            _submit(cluster, count, settings)
            yield cluster, jobs
        finally:
            with suppress(AssertionError):  # Dask's last check trips over jobs that never started
                cluster.close()


def _local_cluster(workers: int, folder: str) -> Any:
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=0,
        host="127.0.0.1",
        security=True,
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs=_NO_DASHBOARD,
        local_directory=folder,
        silence_logs=logging.CRITICAL,
    )


def queue_arguments(settings: Settings, memory_mb: int, scratch: Path) -> dict[str, Any]:
    """dask-jobqueue's arguments: each job is one worker that takes one recording at a time."""
    given = cluster_options(settings.cluster_option)
    if shlex.quote(str(scratch)) != str(scratch):  # dask-jobqueue writes paths into its script unquoted
        raise UsageError(
            f"{scratch.parent}: a job script cannot take this path, with its spaces or other signs. "
            "Give a plainer one with --work-dir."
        )
    scheduler = _scheduler_options(settings, given)
    prologue, extra = (
        given.pop(key, None) or _sites_own(settings, key) or []
        for key in ("job_script_prologue", "worker_extra_args")
    )
    job_mb = settings.mem_mb or memory_mb + _WORKER_MB
    arguments = {
        "cores": settings.omp_nthreads or 1,
        "processes": 1,
        "memory": f"{job_mb}MiB",
        "walltime": _DEFAULT_WALLTIME.get(str(settings.cluster), "04:00:00"),
        "job_name": "bids_app",
        "python": _worker_python(settings),
        "log_directory": str(scratch.parent),
        "local_directory": str(scratch),
        "shared_temp_directory": str(scratch.parent),  # for the keys, which only this user can read
        # Grid Engine has no standard name for memory, so dask-jobqueue asks for none.
        **({"resource_spec": f"mem_free={job_mb}M"} if settings.cluster == "sge" else {}),
        **given,
    }
    # Later flags win over dask-jobqueue's own.
    flags = ["--nthreads", "1", "--memory-limit", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    flags += ["--preload", shlex.quote(_NO_ROUTES)]
    return {
        **arguments,
        "job_script_prologue": [note_of_ending(scratch), *prologue],
        "worker_extra_args": [*extra, *flags],
        "security": True,
        # Given "tls://", a worker on a node with no default route would listen on loopback, out of reach.
        "protocol": "tls",
        "scheduler_options": scheduler,
    }


def _scheduler_options(settings: Settings, given: dict[str, Any]) -> dict[str, Any]:
    """Takes the scheduler's own options out of ``given``. They win over those of Dask's configuration."""
    own = given.pop("scheduler_options", {}) | {
        key: given.pop(key) for key in ("host", "port") if key in given
    }
    # Else dask-jobqueue would add the workers' interface, and Dask takes only one of the two.
    if "host" in own:
        own["interface"] = None
    options = dict(_sites_own(settings, "scheduler-options") or {}) | own | _NO_DASHBOARD
    interface = options.get("interface") or given.get("interface") or _sites_own(settings, "interface")
    return options if options.get("host") or interface else options | {"host": scheduler_host()}


def _sites_own(settings: Settings, key: str) -> Any:
    import dask_jobqueue  # noqa: F401 (it loads its part of the configuration)

    return dask.config.get(f"jobqueue.{settings.cluster}.{key}", None)


def _worker_python(settings: Settings) -> str:
    if settings.cluster_image is None:
        return shlex.quote(sys.executable)
    paths = [Path.cwd(), settings.work_folder, *(path for _, path in settings.paths())]
    paths += [path for step in plan_steps(settings) for path in users_inputs(step)]
    folders = {os.path.abspath(path if path.is_dir() else path.parent) for path in paths}  # noqa: PTH100
    binds = [word for folder in sorted(folders) for word in ("--bind", folder)]
    inside = [
        "exec",
        "--cleanenv",
        *binds,
        str(settings.cluster_image.absolute()),
        "/opt/bids_app/bin/python",
        "-I",
    ]
    return f'"$(command -v apptainer || command -v singularity)" {shlex.join(inside)}'


def _queue_cluster(settings: Settings, arguments: dict[str, Any]) -> Any:
    import dask_jobqueue

    try:
        return getattr(dask_jobqueue, _KINDS[str(settings.cluster)])(**arguments)
    except (ValueError, TypeError, RuntimeError, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise UsageError(
            f"--cluster {settings.cluster} cannot start: {cause} Check --cluster-option."
        ) from error


def _submit(cluster: Any, jobs: int, settings: Settings) -> None:
    logger.debug(f"The job script:\n{cluster.job_script()}")
    try:
        cluster.scale(jobs=jobs)
        cluster.sync(_started, cluster)
    except (RuntimeError, OSError) as error:
        raise UsageError(
            f"--cluster {settings.cluster}: the jobs were not accepted ({' '.join(str(error).split())}). "
            "Run this outside the container, on a node that can submit jobs, and check --cluster-option."
        ) from error
    logger.info(f"Submitted {jobs} jobs. Waiting for them to start.")


async def _started(cluster: Any) -> None:
    await cluster
    for job in list(cluster.workers.values()):
        await job  # the cluster keeps a failed submission to itself; this raises it


def note_of_ending(scratch: Path) -> str:
    """A line for the job script. It leaves a file, since a job that never connects has no other voice."""
    return f"trap {shlex.quote(f'mktemp {shlex.quote(str(scratch / _ENDED))}XXXXXX >/dev/null 2>&1')} EXIT"


class Jobs:
    """The queue's jobs during a run: replacing those that end, and saying why none has connected."""

    def __init__(self, cluster: Any, count: int, scratch: Path, logs: Path) -> None:
        self.cluster, self.count, self.scratch, self.logs = cluster, count, scratch, logs
        self.joined: set[str] = set()  # the workers' addresses
        self.earlier_logs = set(self.logs.glob("*"))

    def tend(self, workers: list[str]) -> None:
        """Call this often, with the addresses of the workers that are connected."""
        self.joined.update(workers)
        # Dask replaces only jobs whose worker it has seen, so after this many nothing is left to wait for.
        if not workers and len(list(self.scratch.glob(f"{_ENDED}*"))) - len(self.joined) >= self.count:
            raise AppError(
                f"Every job ended without reaching the scheduler at {self.cluster.scheduler_address}. "
                f"{self._complaint()}Their logs are in {self.logs}. If the nodes cannot reach that address, "
                "choose another with --cluster-option interface=NAME, host=NAME or port=N."
            )
        self.cluster.scale(jobs=self.count)

    def _complaint(self) -> str:
        for log in sorted(set(self.logs.glob("*")) - self.earlier_logs):
            with suppress(OSError):
                lines = log.read_text(encoding="utf-8", errors="replace").splitlines()
                if complaints := [line.strip() for line in lines if _COMPLAINT.search(line)]:
                    return f'One said "{complaints[-1][:300]}". '
        return ""


def _list(text: str) -> list[str]:
    """A single entry needs no brackets."""
    return [str(entry) for entry in _toml(text)] if text.startswith("[") else [text]


def _table(text: str) -> dict[str, Any]:
    return TypeAdapter(dict[str, Any]).validate_python(_toml(text))


def _toml(text: str) -> Any:
    return tomllib.loads(f"value = {text}")["value"]


def _size(text: str) -> str:
    """A bare number would be bytes, so 4000 would ask for 4 kB."""
    if parse_bytes(text) < 2**20:
        raise ValueError(text)
    return text


_LISTS = ("job_script_prologue", "job_extra_directives", "job_directives_skip", "worker_extra_args")
_READERS: dict[str, tuple[Callable[[str], Any], str]] = {
    **dict.fromkeys(
        ("cores", "processes", "job_cpu", "ncpus", "port"),
        (TypeAdapter(PositiveInt).validate_python, "a whole number from 1"),
    ),
    **dict.fromkeys(("nanny", "use_stdin"), (TypeAdapter(bool).validate_python, "true or false")),
    **dict.fromkeys(_LISTS, (_list, 'one entry, or a list such as ["a", "b"]')),
    "memory": (_size, "a size with its unit, such as 4GB"),
    "mem": (lambda text: parse_bytes(_size(text)), "a size with its unit, such as 4GB"),
    "scheduler_options": (_table, "a table such as {port = 8786}"),
}


def cluster_options(pairs: Iterable[str]) -> dict[str, Any]:
    """In dask-jobqueue's types, which the key decides: account=0123 and walltime=30 must stay text."""
    options: dict[str, Any] = {}
    for pair in pairs:
        key, _, text = (part.strip() for part in pair.partition("="))
        key = key.replace("-", "_")
        if key in _FIXED:
            warn("cluster-option-ignored", f"--cluster-option {pair} is ignored: the app sets that itself.")
            continue
        read, expected = _READERS.get(key, (str, "text"))
        try:
            options[key] = options.get(key, []) + read(text) if key in _LISTS else read(text)
        except ValueError as error:
            raise UsageError(f"--cluster-option {pair}: {key} takes {expected}.") from error
    return options


def scheduler_host() -> str:
    """This machine's name, if it stands for one of its network addresses. On Debian it means loopback."""
    name, interfaces = socket.gethostname(), _interfaces()
    if not interfaces:
        warn(
            "scheduler-address",
            "This machine has no network address, so only jobs that run on it can reach the scheduler.",
        )
        return "127.0.0.1"
    with suppress(OSError):
        if socket.gethostbyname(name) in interfaces:
            return name
    default = _default_interfaces()
    ranked = sorted(
        interfaces,
        key=lambda own: (interfaces[own] not in default, interfaces[own].startswith(_CONTAINER_BRIDGES)),
    )
    others = f" It also has {', '.join(ranked[1:])}: choose with --cluster-option host=ADDRESS."
    warn(
        "scheduler-address",
        f"The name {name} is none of this machine's network addresses, so the scheduler listens on "
        f"{ranked[0]} ({interfaces[ranked[0]]}).{others if ranked[1:] else ''}",
    )
    return ranked[0]


def _interfaces() -> dict[str, str]:
    """The interfaces that are up, by those of their IPv4 addresses that another machine could use."""
    down = {name for name, state in psutil.net_if_stats().items() if not state.isup}
    return {
        link.address: name
        for name, links in psutil.net_if_addrs().items()
        for link in links
        if name not in down and link.family == socket.AF_INET and _leads_outside(link.address)
    }


def _leads_outside(address: str) -> bool:
    parsed = ipaddress.ip_address(address)
    return not (parsed.is_loopback or parsed.is_link_local)


def _default_interfaces() -> set[str]:
    with suppress(OSError):
        routes = [line.split() for line in _ROUTES.read_text().splitlines()]
        return {route[0] for route in routes if route[1:2] == ["00000000"]}
    return set()
