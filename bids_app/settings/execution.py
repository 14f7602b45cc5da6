"""How the work is carried out. Only the seed changes a result."""

from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from bids_app.settings.option import Options, option


class ExecutionOptions(Options):
    """Running"""

    nprocs: int | None = option(
        None,
        "CPUs to use in all; with --cluster, the number of jobs. By default the CPU quota.",
        "N",
        ("--n-cpus", "--nthreads"),
        ge=1,
        le=100_000,
    )
    omp_nthreads: int | None = option(
        None, "Threads for each recording. By default 1, or 2 if CPUs would be idle.", "N", ge=1, le=1024
    )
    mem_mb: int | None = option(
        None,
        "Memory to use in all, in MB; with --cluster, per job. By default the system's limit.",
        "N",
        ge=1,
    )
    work_dir: Path | None = option(
        None,
        "For intermediate files; safe to delete. By default OUTPUT_DIR/.work. It implies --keep-work.",
        "D",
        ("-w",),
    )
    keep_work: bool = option(
        False, "Keep each recording's cleaned data and lead field in the work folder, for later commands."
    )
    keep_face: bool = option(False, "Keep the face in the scalp mesh, the preview and the reports.")
    random_seed: int = option(0, "Seed of every random step.", "N", ge=0)
    overwrite: bool = option(False, "Redo finished work too.")
    stop_on_first_crash: bool = option(False, "Stop at the first recording that fails.")
    no_report: bool = option(False, "Write no HTML report, and draw no figures.")
    reports_only: bool = option(False, "Only rebuild the reports, from the derivatives.")
    verbose: bool = option(False, "Log details, each step's duration, and tracebacks.", aliases=("-v",))
    quiet: bool = option(False, "Log only warnings and errors.", aliases=("-q",))


class ClusterOptions(Options):
    """Clusters"""

    cluster: Literal["local", "slurm", "pbs", "sge", "lsf"] | None = option(
        None, "Run the recordings on a Dask cluster of this kind."
    )
    scheduler: str | None = option(None, "Run the recordings on this running Dask scheduler.", "ADDRESS")
    cluster_option: tuple[str, ...] = option(
        (),
        "For dask-jobqueue, such as queue=long account=lab walltime=04:00:00 interface=ib0.",
        "KEY=VALUE",
    )
    cluster_image: Path | None = option(None, "Start each job's worker inside this SIF image.", "SIF")
    cluster_wait: float = option(86400.0, "Give up after this many seconds without any worker.", "S", gt=0)

    @model_validator(mode="after")
    def _one_cluster(self) -> Self:
        if self.cluster and self.scheduler:
            raise ValueError(
                "--cluster starts a scheduler and --scheduler names a running one; give one of them"
            )
        if (self.cluster_option or self.cluster_image) and self.cluster in (None, "local"):
            raise ValueError("--cluster-option and --cluster-image need --cluster slurm, pbs, sge or lsf")
        for pair in self.cluster_option:
            if "=" not in pair:
                raise ValueError(f"--cluster-option takes KEY=VALUE, but got {pair!r}")
        return self
