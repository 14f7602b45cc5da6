"""How often null cohorts of each design have a finding, and what holding that level costs in power."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from bids_app.group.design import Model, mean_design
from bids_app.group.formula import parse_formula
from bids_app.group.joint_tests import JointTest
from bids_app.maths.stats.inference import Study
from bids_app.maths.stats.permutation import sign_flips

PLANTED = 5


@dataclass(frozen=True)
class Case:
    sizes: tuple[int, ...]  # of the groups
    effect: float  # of the planted features, in the first group's first measurement
    skewness: float = 0
    features: int = 300
    either_sign: bool = False  # of each feature's skewness
    spreads: tuple[float, ...] = ()  # of the groups
    normal: int = 0  # so many of the features, the first, have no skew
    repeats: tuple[float, ...] = (1,)  # the spread of each repeated measurement
    twins: str = ""  # "alike" in their group, or "unlike"
    change: bool = False  # a covariate changes between the measurements, and the values with it

    def noise(self, rng, *shape):
        if not self.skewness:
            return rng.standard_normal((*shape, self.features))
        k = 4 / self.skewness**2
        signs = (-1) ** (np.arange(self.features) * self.either_sign)
        values = signs * (rng.gamma(k, size=(*shape, self.features)) - k) / np.sqrt(k)
        values[..., : self.normal] = rng.standard_normal((*shape, self.normal))
        return values

    def cohort(self, rng, effect):
        """The test, its values (sides, participants, features), and each participant's family."""
        group = np.repeat(np.arange(len(self.sizes)), self.sizes)
        n, sides = len(group), len(self.repeats)
        family = {"": np.arange(n), "alike": np.arange(n) // 2, "unlike": np.arange(n) % (n // 2)}[self.twins]
        values = self.noise(rng, sides, n) * np.reshape(self.repeats, (-1, 1, 1))
        if self.twins:
            values = (values + self.noise(rng, n)[family]) / np.sqrt(2)
        values *= np.take(self.spreads or [1] * len(self.sizes), group)[:, None]
        values[0, group == 0, :PLANTED] += effect * rng.choice([-1, 1], PLANTED)
        designs = [mean_design(n)]
        if len(self.sizes) > 1:
            table = pd.DataFrame({"group": group.astype(str)})
            designs = Model(parse_formula("group", None, ["group"]), table).designs(list(range(n)))
        if self.change:
            change = rng.standard_normal(n) + 0.5
            values[0] += change[:, None] * rng.standard_normal(self.features)
            designs = [replace(designs[0], matrix=np.c_[np.ones(n), change], weights=np.array([1.0, 0]))]
        pairs = list(combinations(range(sides), 2)) or [None]
        return JointTest(tuple(replace(one, pair=pair) for pair in pairs for one in designs)), values, family


CASES = {
    "mean of 8": Case((8,), 3),
    "mean of 8, skewness 1": Case((8,), 3, 1),
    "mean of 8, skewness 2": Case((8,), 3, 2),
    "mean of 20": Case((20,), 1.1),
    "mean of 20, skewness 1": Case((20,), 1.1, 1),
    "mean of 20, skewness 2": Case((20,), 1.1, 2),
    "mean of 60, skewness 1": Case((60,), 0.55, 1),
    "mean of 8, skewness 2 of either sign": Case((8,), 7, 2, either_sign=True),
    "mean of 12, 38 features": Case((12,), 1.4, features=38),
    "mean of 12, 38 features, skewness 1 of either sign": Case((12,), 1.4, 1, 38, either_sign=True),
    "mean of 20, 38 features, skewness 2 of either sign": Case((20,), 1.3, 2, 38, either_sign=True),
    "mean of 12, 38 features, skewness 2 in 8 of them": Case((12,), 1.4, 2, 38, normal=30),
    "mean of 8, 5 features, skewness 1": Case((8,), 1.5, 1, 5),
    "12 pairs, skewness 1": Case((12,), 3.8, 1, repeats=(2, 1)),
    "16 pairs with a covariate, skewness 1": Case((16,), 4, 1, repeats=(2, 1), change=True),
    "3 against 3": Case((3, 3), 15, features=38),
    "8 against 24, twice the spread, skewness 2": Case((8, 24), 4.5, 2, spreads=(2, 1)),
    "220 against 440, twice the spread, skewness 1": Case((220, 440), 0.55, 1, 38, spreads=(2, 1)),
    "mean of 10 pairs of twins, skewness 1": Case((20,), 1.8, 1, twins="alike"),
    "8 against 8 pairs of twins": Case((16, 16), 2.2, twins="alike"),
    "16 twins against their twins": Case((16, 16), 1.3, twins="unlike"),
    "three groups of 10": Case((10, 10, 10), 2.2),
    "groups of 8, 12 and 20, unequal spread, skewness 1": Case((8, 12, 20), 5, 1, spreads=(2, 1, 1)),
    "three measurements of 12": Case((12,), 2.4, repeats=(1, 1, 1)),
    "four measurements of 8, unequal spread, skewness 1": Case((8,), 7, 1, repeats=(2, 1, 1, 0.5)),
    "three measurements of 10 and 14, skewness 1": Case(
        (10, 14), 4.5, 1, spreads=(1.5, 1), repeats=(1, 1, 1)
    ),
}


def p_values(case, rng, effect=0.0, naive=False):
    """By name, each feature's least p over the pairs. A ``naive`` test knows of no skew and no family."""
    test, values, family = case.cohort(rng, effect)
    family = np.arange(len(family)) if naive else family
    found = test(values, sign_flips(family.max() + 1, 99, rng), family, links=True, plain=naive)
    pairs, omnibus = found[: len(test.designs)], found[len(test.designs) :]
    p = {name: np.min([getattr(one, name) for one in pairs], axis=0) for name in ("p_fwe", "p_link", "p_fdr")}
    p["p"] = pairs[0].p
    return p | {f"F {name}": getattr(one, name) for one in omnibus for name in ("p_fwe", "p_fdr", "p")}


def levels(case, cohorts, naive=False):
    """The share of cohorts with a finding; and for an uncorrected p, that of features."""
    rng = np.random.default_rng(0)
    every = (p_values(case, rng, naive=naive) for _ in range(cohorts))
    return pd.DataFrame(
        {name: (np.mean if name.endswith("p") else np.any)(p <= 0.05) for name, p in one.items()}
        for one in every
    ).mean()


def power(case, cohorts, naive=False):
    rng = np.random.default_rng(1)
    every = (p_values(case, rng, case.effect, naive) for _ in range(cohorts))
    return pd.DataFrame(
        {name: np.mean(p[:PLANTED] <= 0.05) for name, p in one.items()} for one in every
    ).mean()


@pytest.mark.parametrize("name", ["mean of 20, skewness 1", "8 against 8 pairs of twins"])
def test_a_naive_test_errs_often_and_ours_does_not(name):
    # 7 of 60 is the 99th percentile at a rate of 5 %.
    assert levels(CASES[name], 60).max() <= 7 / 60 < levels(CASES[name], 60, naive=True)["p_fwe"]


def test_pairs_of_levels_and_their_omnibus_hold_the_level_and_find_an_effect():
    case = replace(CASES["three measurements of 10 and 14, skewness 1"], features=38)
    assert levels(case, 60).max() <= 7 / 60
    assert (power(case, 10) > 0.4).all()


@pytest.mark.validate
@pytest.mark.parametrize("name", CASES)
def test_the_level_over_1000_null_cohorts(name):
    case = CASES[name]
    table = pd.DataFrame(
        {
            "level": levels(case, 1000),
            "naive level": levels(case, 100, naive=True),
            "power": power(case, 100),
            "naive power": power(case, 100, naive=True),
        }
    )
    print(f"\n{name}, d = {case.effect}, in %\n{(100 * table.T).round(1)}")
    assert table["level"].max() <= 0.075
    assert table.at["p_fwe", "power"] > 0.2


@pytest.mark.validate
def test_p_study_holds_over_twelve_results_of_which_some_are_skewed():
    rng, alone, together, family = np.random.default_rng(0), [], [], np.arange(16)
    test, cases = JointTest((mean_design(16),)), [Case((16,), 0, index % 2, 100) for index in range(12)]
    for _ in range(1000):
        study, flips = Study(), sign_flips(16, 99, rng)
        found = [test(case.noise(rng, 1, 16), flips, family, links=True)[0] for case in cases]
        for one in found:
            study.add(one.maxima)
        found = [replace(own, study=study) for one in found for own in (one, one.of_links())]
        alone.append(min(one.p_fwe.min() for one in found) <= 0.05)
        together.append(min(one.p_study.min() for one in found) <= 0.05)
    print(f"\nA finding in {np.mean(alone):.1%} of cohorts by p_fwe, and {np.mean(together):.1%} by p_study")
    assert 0.01 < np.mean(together) <= 0.075
