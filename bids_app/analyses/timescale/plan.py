"""The timescale analysis is one step, since every band sees the same noise."""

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
