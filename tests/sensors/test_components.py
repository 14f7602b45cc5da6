from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from bids_app.errors import InputError, MissingInputError
from bids_app.maths.artefacts.components import follows_events
from bids_app.maths.threads import using_threads
from bids_app.registry import RunSettings
from bids_app.sensors.inputs import cleaning_inputs
from bids_app.simulate.artefacts import blinks, heartbeat
from bids_app.simulate.scenario import Activity, Source
from tests.sensors.recordings import changed, clean, plain, recording, simulate, tone, tone_error


@cache
def beating(system="neuromag"):
    def activity(spec):
        (eyes, eog), (heart, ecg) = blinks(spec), heartbeat(spec)
        return Activity([tone(spec), *eyes, *heart], eog=eog, ecg=ecg)

    return simulate(system, duration=60, activity=activity)


def kinds(cleaned):
    return sorted({row["Reason"].split(":")[0] for row in cleaned.qc["RemovedComponents"]})


@pytest.mark.parametrize("system", ["neuromag", pytest.param("ctf3", marks=pytest.mark.slow)])
@pytest.mark.parametrize("leads", ["good", "none", "loose"])
def test_heart_and_eyes_go_and_the_brain_stays(system, leads):
    def loosen(data):
        data[-2:] = 1e-5 * np.random.default_rng(0).standard_normal(data[-2:].shape)

    simulated = beating(system)
    raw = simulated.raw.copy().drop_channels(["EOG", "ECG"]) if leads == "none" else simulated.raw
    cleaned = clean(changed(raw, loosen) if leads == "loose" else raw, ica=True)
    assert kinds(cleaned) == ["cardiac", "ocular"] and len(cleaned.qc["RemovedComponents"]) == 3
    assert cleaned.qc["Rank"] == len(cleaned.channels) - 3 and cleaned.qc["CleanDuration"] > 59
    brain, left_eye, right_eye, heart, turn = simulated.gains[: len(cleaned.channels)].T
    untouched = clean(raw, no_auto_bads=True).whitener

    def left(field):
        return (np.linalg.norm(cleaned.whitener @ field) / np.linalg.norm(untouched @ field)) ** 2

    assert left(left_eye + right_eye) < 0.02 and left(heart) < 0.02
    # The brain loses only what it would to the true artefact fields.
    artefacts, field = untouched @ np.column_stack([left_eye + right_eye, heart, turn]), untouched @ brain
    assert left(brain) == pytest.approx(np.linalg.lstsq(artefacts, field)[1][0] / (field @ field), abs=0.03)
    assert tone_error(cleaned, simulated) < 0.03


def test_cleaning_gives_the_same_bytes_on_any_number_of_threads():
    first = clean(beating().raw, ica=True)
    with using_threads(3):
        second = clean(beating().raw, ica=True)
    assert first.data.tobytes() == second.data.tobytes() and first.diagnostics == second.diagnostics
    removed = [component["index"] for component in first.diagnostics["components"] if component["removed"]]
    assert removed == [row["Index"] for row in first.qc["RemovedComponents"]]


def test_a_sharp_response_to_steady_stimuli_is_no_heartbeat(tmp_path, caplog):
    onsets = np.arange(1, 59, 0.9)

    def activity(spec):
        response = np.exp(-0.5 * ((spec.times - onsets[:, None] - 0.04) / 0.01) ** 2).sum(axis=0)
        stimulator = 1e-3 * np.roll(response, -6) + 1e-5 * spec.rng.standard_normal(spec.n_samples)
        return Activity([Source("evoked", (-41, -24, 52), 300 * response)], ecg=stimulator)

    events = tmp_path / "events.tsv"
    events.write_text("onset\tduration\ttrial_type\n" + "".join(f"{at:.3f}\t0\tpulse\n" for at in onsets))
    raw = simulate(duration=60, activity=activity).raw
    assert kinds(clean(raw, recording(events_file=events), ica=True)) == []
    assert "The ECG's peaks follow the events" in caplog.text


def test_dense_events_do_not_explain_a_heartbeat():
    beats = np.cumsum(np.random.default_rng(0).uniform(0.8, 1.0, 60))
    assert follows_events(beats, beats - 0.1) and not follows_events(beats, np.arange(0, 60, 1 / 30))


def overridden(tmp_path, text, raw, **options):
    (tmp_path / "sub-01_task-rest_overrides.tsv").write_text(text)
    return clean(raw, cleaning_overrides=tmp_path, **options)


def test_the_user_overrides_channels(tmp_path):
    def noisy(data):
        data[1] *= 50

    raw = changed(plain().raw, noisy)
    marked, loud, fine = raw.ch_names[:3]
    raw.info["bads"] = [marked]
    assert clean(raw).qc["BadChannels"] == [marked, loud]
    rows = [f"channel\t{marked}\tgood", f"Channel\t{loud.replace(' ', '')}\tGood", f"channel\t{fine}\tbad"]
    text = "\n".join(["Type\tName\tStatus", *rows])
    cleaned = overridden(tmp_path, text, raw)
    assert cleaned.qc["BadChannelReasons"] == {fine: "override"} and cleaned.channels[:2] == [marked, loud]
    settings = RunSettings(bids_dir=tmp_path, output_dir=tmp_path, cleaning_overrides=tmp_path)
    assert cleaning_inputs(recording(), settings) == [tmp_path / cleaned.qc["Overrides"]]


@pytest.mark.slow
def test_the_user_overrides_components(tmp_path):
    first, *others = (row["Index"] for row in clean(beating().raw, ica=True).qc["RemovedComponents"])
    text = f"type\tname\tstatus\ncomponent\t{first}\tgood\ncomponent\t20\tbad\n"
    removed = overridden(tmp_path, text, beating().raw, ica=True).qc["RemovedComponents"]
    assert [row["Index"] for row in removed] == [*others, 20] and removed[-1]["Reason"] == "override"


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("channel\tMEG 9113\tbad", "no MEG channel 'MEG 9113'. The nearest"),
        ("channel\tMEG 0113\tugly", "not understood"),
        ("sensor\tMEG 0113\tbad", "not understood"),
        ("component\t0\tbad", "not a component's number"),
        ("component\tn/a\tbad", "not a component's number"),
        ("component\t3\tbad\ncomponent\t3\tgood", "both good and bad"),
        ("component\t3\tbad", "no ICA was run"),
    ],
)
def test_a_wrong_override_is_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=f"overrides.tsv: .*{message}"):
        overridden(tmp_path, f"type\tname\tstatus\n{rows}\n", plain().raw)


def test_a_misnamed_override_table_gets_a_warning(tmp_path, caplog):
    for name in ("sub-01_task-rest_meg_overrides.csv", "sub-01_task-other_overrides.tsv"):
        (tmp_path / name).write_text("type,name,status\n")
    assert clean(plain().raw, cleaning_overrides=tmp_path, no_auto_bads=True).qc["Overrides"] is None
    (message,) = caplog.messages
    assert "meg_overrides.csv is not used" in message and "sub-01_task-rest_overrides.tsv" in message


def test_a_missing_override_folder_is_refused(tmp_path):
    with pytest.raises(MissingInputError, match="--cleaning-overrides"):
        clean(plain().raw, cleaning_overrides=tmp_path / "absent")


def test_a_channel_without_numbers_cannot_be_declared_good(tmp_path):
    raw = changed(plain().raw, lambda data: data[0].fill(np.nan))
    cleaned = overridden(tmp_path, f"type\tname\tstatus\nchannel\t{raw.ch_names[0]}\tgood\n", raw)
    assert cleaned.qc["BadChannels"] == raw.ch_names[:1] and cleaned.qc["CleanDuration"] == 30


def test_the_excerpt_of_an_ocular_component_shows_a_blink():
    def activity(spec):
        eyes, eog = blinks(spec)
        late = spec.times > 20
        eyes = [replace(eye, signal=eye.signal * late) for eye in eyes]
        return Activity([tone(spec), *eyes], eog=eog * late)

    raw = simulate("neuromag", duration=60, activity=activity).raw
    components = clean(raw, ica=True).diagnostics["components"]
    ocular = next(one for one in components if (one["reason"] or "").startswith("ocular"))
    assert ocular["onset"] > 12 and np.ptp(ocular["trace"]) > 3
