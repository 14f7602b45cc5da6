"""From one result of a recording to another."""

from bids_app.derivatives.names import Name, owner_of
from bids_app.derivatives.results import Result


def beside(result: Result, name: Name) -> Result:
    return Result(result.path.with_name(name.after(owner_of(result.path.name))), name)
