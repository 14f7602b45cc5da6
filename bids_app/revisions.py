"""Revision numbers of the stages that analyses share. Each analysis has its own ``REVISION`` in ``plan.py``.

Raise one by hand when its numbers change. Results of an older revision are then made again when they are
next asked for. tests/run/test_revisions.py fails if numbers change while every revision stays.
"""

REVISIONS = {
    "anatomy": 1,
    "meg cleaning": 1,
    "meg coregistration": 1,
    "meg forward": 1,
    "eeg cleaning": 1,
    "eeg coregistration": 1,
    "eeg forward": 1,
    # Only for the recordings that run/special_stages.py names.
    "CTF marks": 2,
    "unusual marks": 2,
    "preprocessed": 2,
    "FreeSurfer": 2,
    "source model": 1,
    "group": 3,
}


def revisions_of(*stages: str) -> dict[str, int]:
    return {stage: REVISIONS[stage] for stage in stages}


def preparation_revisions(datatype: str) -> dict[str, int]:
    return revisions_of(
        "anatomy", *(f"{datatype} {stage}" for stage in ("cleaning", "coregistration", "forward"))
    )
