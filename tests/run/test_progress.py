"""What the bar on a terminal says."""

from bids_app.run.progress import Position, Status, doing


def test_the_time_left_follows_the_pace_and_counts_down():
    now = [100.0]
    status = Status(10, lambda: now[0])

    def at(seconds, finished, running):
        now[0] = 100.0 + seconds
        return status.time_left(finished, dict.fromkeys(running, Position()))

    assert at(0, 0, "ab") == "0:00:00 so far"
    assert at(59, 0, "ab") == "0:00:59 so far"
    assert at(60, 2, "cd") == "about 0:04:00 left"
    assert at(70, 2, "cd") == "about 0:03:50 left"
    assert at(80, 4, "ef") == "about 0:01:00 left"  # the slow start no longer counts
    assert at(100, 9, "j") == "about 0:00:20 left"
    assert at(1000, 9, "j") == "0:16:40 so far"  # it may be a far longer recording


def test_the_first_recordings_time_left_follows_from_its_steps_so_far():
    now = [0.0]
    lone, three = Status(1, lambda: now[0]), Status(3, lambda: now[0])

    def at(seconds, share):
        now[0] = seconds
        return [status.time_left(0, {"a": Position("x", share)}) for status in (lone, three)]

    assert at(0, 0) == ["0:00:00 so far"] * 2
    assert at(20, 0.25) == ["about 0:01:00 left", "about 0:03:40 left"]
    assert at(30, 0.25)[0] == "about 0:00:50 left"
    assert at(50, 0.5)[0] == "about 0:01:00 left"  # the analyses are slower than the cleaning was
    assert at(200, 0.5)[0] == "0:03:20 so far"  # overdue, with steps to come


def test_a_failed_recording_does_not_set_the_pace():
    now = [0.0]
    status = Status(100, lambda: now[0])

    def at(seconds, finished, running):
        now[0] = seconds
        return status.time_left(finished, dict.fromkeys(running, Position()), failed={"a"})

    at(0, 0, "ab")
    assert at(1, 1, "bc") == "0:00:01 so far"
    assert at(100, 2, "cd") == "about 1:20:50 left"  # 97 recordings of 100 s, two at a time


def test_the_step_is_that_of_the_longest_running_task_and_stays_text():
    assert doing({"a": Position("power \x1b[2J"), "b": Position("cleaning")}) == "a: power ?[2J (and 1 more)"
    assert (doing({"b": Position("cleaning")}), doing({"c": Position()}), doing({})) == (
        "b: cleaning",
        "c",
        "",
    )
