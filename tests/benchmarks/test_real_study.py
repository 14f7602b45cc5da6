from benchmarks.processes import Timing
from benchmarks.real_study import report, steps


def test_steps_are_summed_over_recordings_and_the_bem_counts_once(tmp_path):
    logs = {
        "sub-01/a.log": [
            "bem took 3 s",
            "forward took 4 s",
            "power alpha took 0.5 s",
            "cca-motor-maps took 2 s",
        ],
        "sub-02/b.log": ["bem: taken from the work folder", "forward took 1 s", "power beta took 0.25 s"],
        "group/group.log": ["cca took 7 s"],
    }
    for name, messages in logs.items():
        path = tmp_path / "logs" / name
        path.parent.mkdir(parents=True)
        path.write_text("".join(f"2020-01-01 10:00:00,123 INFO    {message}\n" for message in messages))
    assert steps(tmp_path) == {"group: cca": 7, "bem": 3, "forward": 2, "cca": 2, "power": 0.75}


def test_the_target_is_for_both_levels_together():
    timings = {"participant": Timing(150, 290, 1, {}), "group": Timing(35, 35, 1, {})}
    assert "**missed**" in report(timings, {"bem": 1}, whole_study=True)
    assert "is met" in report({"participant": timings["participant"]}, {"bem": 1}, whole_study=True)
