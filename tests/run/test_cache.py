from functools import partial
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from bids_app.derivatives.ledger import Basis
from bids_app.maths.inverse.leadfield import LeadField
from bids_app.run import cache


@pytest.mark.parametrize(("seconds", "stored"), [(5, False), (100, True)])
def test_a_stage_that_is_not_kept_is_stored_only_if_it_took_long(tmp_path, monkeypatch, seconds, stored):
    monkeypatch.setattr(cache, "time", SimpleNamespace(monotonic=count(step=seconds).__next__))
    values = np.arange(24.0).reshape(2, 3, 4)
    for index, gain in enumerate((values, values.T, values[:, ::2], values.transpose(1, 0, 2))):
        make = partial(LeadField, gain, 2)
        plain = cache.cached(tmp_path / f"kept{index}", Basis(), make).gain
        ours = cache.cached(tmp_path / str(index), Basis(), make, keep=False).gain
        assert ours.strides == plain.strides and ours.tobytes() == plain.tobytes()
        again = cache.cached(tmp_path / str(index), Basis(), partial(LeadField, gain, 3), keep=False)
        assert again.directions == (2 if stored else 3)
