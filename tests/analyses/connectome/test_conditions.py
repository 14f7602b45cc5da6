import numpy as np
import pytest

from bids_app.analyses.connectome.conditions import condition_intervals
from bids_app.dataset.events import Events
from bids_app.errors import AppError


def intervals(rows, condition, conditions):
    events = Events(*(np.array(column) for column in zip(*rows, strict=True)))
    return condition_intervals(events, condition, conditions, 20.0, 1.0).round(6).tolist()


def test_blocks_keep_their_length_and_overlaps_count_once():
    rows = [(1.0, 4.0, "a"), (2.0, 1.0, "a"), (4.0, 3.0, "a"), (10.0, 5.0, "b")]
    assert intervals(rows, "a", ("a", "b")) == [[1, 5], [5, 7]]
    assert intervals(rows, "baseline", ("a", "baseline")) == [[0, 1], [7, 10], [15, 20]]


def test_a_brief_event_lasts_one_window_or_until_the_next_of_either_condition():
    rows = [(1.0, 0.0, "a"), (1.2, 0.0, "button"), (5.0, 0.2, "a"), (5.7, 0.0, "b")]
    assert intervals(rows, "a", ("a", "b")) == [[1, 2], [5, 5.7]]
    assert intervals(rows, "b", ("a", "b")) == [[5.7, 6.7]]


def test_the_baseline_leaves_out_what_follows_a_brief_event():
    assert intervals([(3.0, 0.0, "a"), (9.0, 0.0, "a")], "baseline", ("baseline", "a")) == [
        [0, 3],
        [4, 9],
        [10, 20],
    ]


def test_events_outside_the_recording_give_no_time():
    assert intervals([(30.0, 2.0, "a")], "a", ("a", "baseline")) == []


def test_an_unknown_condition_is_an_error():
    with pytest.raises(AppError, match="'c'"):
        intervals([(1.0, 1.0, "a")], "a", ("a", "c"))
