"""Each step's numbers on a small fixed input, with the revisions that gave them.

After raising a revision, record the new numbers with ``python -m tests.run.pinned``.
"""

import dataclasses
import json
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bids_app.cli import main
from bids_app.derivatives.ledger import PREPARATION
from bids_app.derivatives.read import find_outputs, group_results
from bids_app.registry import ANALYSES
from bids_app.simulate.dataset import write_dataset
from bids_app.simulate.scenario import find_scenario

PINS = Path(__file__).with_suffix(".json")
# Far above the rounding of another processor, and far below what a change of method does.
TOLERANCE = 2e-3
OPTIONS = [
    *(
        "--analyses",
        *(name for name in ANALYSES if name not in ("power", "states")),
        "--bands",
        "alpha",
        "--atlas",
        "Lobes14",
        "--conditions",
        "target",
        "nontarget",
    ),
    *("--measures", "corr", "pcorr", "glasso", "mipc", "wpli", "isocoh", "--grid-mm", "16", "--no-report"),
    *("--modulation-seed", "motor", "-38", "-22", "54", "--permutations", "19", "--components", "3"),
    *("--cca-bands", "alpha", "--cca-window", "20", "--cca-step", "10", "--surrogates", "19", "--quiet"),
]


def summary(results):
    """Each kind of number's size, and its projection on a fixed direction, relative to that size."""
    found = {}
    for result in results:
        for part, values in _numbers(result).items():
            values = np.nan_to_num(np.ravel(values).astype(float))
            if size := np.linalg.norm(values):
                direction = np.sin(np.arange(1, values.size + 1) ** 2.0)
                found[f"{result.name}{part}"] = [round(np.log(size), 5), round(values @ direction / size, 5)]
    return found


def _numbers(result):
    """p-values and counts jump with the last digit, so they are left to the tests of statistics."""
    if re.match("(pair)?p(fwe|fdr|nbs)|count", result.name.entities.get("stat", "")):
        return {}
    if result.name.extension == ".txt":
        return {"": np.loadtxt(result.path)}
    if result.name.extension == ".nii.gz":
        return {"": np.abs(np.asarray(result.image().dataobj))}
    if result.name.suffix == "relmat":
        return {"": result.relmat()[0]}
    if result.name.extension != ".tsv":
        return {}
    table = result.table().select_dtypes("number")
    columns = [
        name for name in ("r", "excess", "effect", "t", "alpha_power", "aperiodic_exponent") if name in table
    ]
    return {f" {name}": table[name].abs() for name in columns} or {"": table.abs().to_numpy()}


def measure(folder):
    """By datatype and step: the revisions and the summary."""
    steps = {}
    for datatype in ("meg", "eeg"):
        data, out = folder / f"{datatype}-data", folder / f"{datatype}-out"
        scenario = dataclasses.replace(find_scenario("luckhoo"), duration=100, datatype=datatype)
        with threadpool_limits(1):  # as under pytest, since rounding changes the simulated MEG
            write_dataset(data, scenario, 1)
        assert main([str(data), str(out), "participant", *OPTIONS]) == 0
        (outputs,) = find_outputs(out)
        for record in outputs.records:
            own = [result for result in outputs.results if result.path.name in record.files]
            own = [result for result in own if record.step != PREPARATION or result.name.suffix == "xfm"]
            steps[f"{datatype} {record.step}"] = {
                "revisions": outputs.ledger.revisions_of(record),
                "numbers": summary(own),
            }
    steps["group"] = _group(folder / "group")
    steps["states"] = _states()
    return steps


def _states():
    """With a made-up model, since the real ones are not in the repository."""
    from bids_app.maths import hmm
    from tests.maths.test_hmm import toy_model

    rng = np.random.default_rng(0)
    model, signals = toy_model(rng), rng.standard_normal((5, 20_000), np.float32)
    path = hmm.decode(model, signals, np.ones(20_000, bool)).path
    numbers = {name: own.round(5).tolist() for name, own in hmm.visit_statistics(path, 3, 1.0).items()}
    del numbers["lifetime"], numbers["interval"]
    return {"revisions": {"states": ANALYSES["states"].revision}, "numbers": numbers}


def _group(folder):
    from tests.group.fabricated import Study, symmetric

    study, rng = Study(folder), np.random.default_rng(0)
    study.participants(group="aaaabbbbbb", age=rng.integers(20, 70, 10))
    for index in range(10):
        study.add(f"sub-{index + 1:02}_task-rest", symmetric(rng, 6, 0.1))
    design = ["--group-formula", "group + age", "--group-contrast", "group", "--no-report", "--quiet"]
    assert main([str(study.bids), str(study.out), "group", *design]) == 0
    (results,) = group_results(study.out).values()
    return {"revisions": results[0].sidecar()["Revisions"], "numbers": summary(results)}


def changed_unannounced(pinned, now):
    """The numbers that differ although every revision behind them is the same. New outputs are no change."""
    return [
        f"{step}: {name}"
        for step, then in pinned.items()
        if step in now and now[step]["revisions"] == then["revisions"]
        for name, numbers in then["numbers"].items()
        if not np.allclose(now[step]["numbers"].get(name, np.nan), numbers, rtol=0, atol=TOLERANCE)
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measured = measure(Path(scratch))
    if changed := changed_unannounced(json.loads(PINS.read_text()) if PINS.exists() else {}, measured):
        sys.exit("Raise the revision first. These have changed:\n" + "\n".join(changed))
    PINS.write_text(
        "{\n"
        + ",\n".join(f"{json.dumps(step)}: {json.dumps(pin)}" for step, pin in sorted(measured.items()))
        + "\n}\n"
    )
