"""A person's connectome is their own: it picks them out of the eight in other runs."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from benchmarks.accuracy_reliability import agreements

ENDING = "atlas-Giles38_band-beta_meas-corr_stat-value_desc-symmetric_relmat.tsv"
RUNS = (1, 2, 3)


def edges(path):
    matrix = pd.read_csv(path, sep="\t", index_col=0).to_numpy()
    return np.arctanh(matrix[np.triu_indices(len(matrix), 1)])


def recognised(output, run):
    """How many people's beta connectome from this run is nearest to the mean of their own other two."""
    paths = sorted(output.glob(f"sub-*/eeg/*_task-fists_run-?_{ENDING}"))
    connectomes = np.array([edges(path) for path in paths]).reshape(8, 3, -1)
    one, others = connectomes[:, run - 1], np.delete(connectomes, run - 1, axis=1).mean(axis=1)
    likeness = np.corrcoef(one, others)[:8, 8:]
    count = np.sum(likeness.argmax(axis=1) == np.arange(8))
    oneself, strangers = likeness.trace() / 8, likeness[~np.eye(8, dtype=bool)].mean()
    print(f"run {run}: {count} of 8; r {oneself:.2f} with oneself, {strangers:.2f} with others")
    return count


@pytest.mark.slow
def test_six_of_eight_are_recognised_on_average_over_the_choice_of_run(study_output):
    assert np.mean([recognised(study_output, run) for run in RUNS]) >= 6


@pytest.mark.slow
@pytest.mark.parametrize(("run", "stated"), list(zip(RUNS, (5, 8, 7), strict=True)))
def test_each_run_recognises_as_many_as_the_manual_says(study_output, run, stated):
    """One-sided at 5 %, at the rate that the stated count suggests. Chance would recognise one."""
    assert recognised(study_output, run) >= binom.ppf(0.05, 8, (stated + 1) / 10)


@pytest.mark.validate
def test_whole_parcels_raise_the_agreement_of_runs_more_within_people_than_between(real_data, tmp_path):
    whole, single = (
        agreements(real_data / "eeg-study", "fists", tmp_path, way) for way in ("default", "pca")
    )
    for case, own in whole.items():
        print(*case, f"{own}, and with one signal for each parcel {single[case]}")
    for band, least in (("alpha", 0.27), ("beta", 0.42)):
        new, old = whole[band, "mipc"], single[band, "mipc"]
        assert new.within >= least and new.within - old.within > new.between - old.between
