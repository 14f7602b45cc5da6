"""The timescale analysis is one step, since every band sees the same noise."""

from typing import Any

from bids_app.analyses.timescale.options import TimescaleSettings
from bids_app.errors import MissingInputError
from bids_app.step import Step

REVISION = 2  # see revisions.py


def steps(settings: TimescaleSettings) -> list[Step]:
    nodes = settings.timescale_nodes
    if nodes and not nodes.is_file():
        raise MissingInputError(f"{nodes}: the table of --timescale-nodes is missing. Check the path.")
    shaping = settings.values("timescale_sweep") if settings.timescale_sweep else settings.values("bands")
    shaping["timescale_nodes"] = nodes.name if nodes else None
    return [Step("timescale", shaping, inputs=(nodes,) if nodes else ())]


def check(settings: TimescaleSettings) -> None:
    from bids_app.analyses.timescale.nodes import read_nodes

    read_nodes(settings.timescale_nodes, settings.grid_mm)


def options_of(step: str, recorded: dict[str, Any], files: list[str]) -> dict[str, Any]:
    """The options that ask for a recorded step again, where they are not its settings as they stand."""
    return {"timescale_nodes": files[0] if files else None}
