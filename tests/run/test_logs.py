from bids_app.maths.threads import in_threads, using_threads
from bids_app.notices import warn
from bids_app.run.logs import collected_warnings, printable


def test_warnings_in_threads_are_collected():
    with using_threads(3), collected_warnings() as outer:
        warn("first", "One.")
        with collected_warnings() as inner:
            in_threads(lambda _: warn("second", "Two."), range(2))
    assert (outer, inner) == ([("first", "One."), ("second", "Two.")], [("second", "Two.")])


def test_a_users_text_cannot_steer_the_terminal():
    assert printable("power \x1b[2J\tµV") == "power ?[2J\tµV"
