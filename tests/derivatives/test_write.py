import numpy as np
import pandas as pd

from bids_app.derivatives.write import write_tsv


def test_numbers_have_six_digits_and_times_their_microseconds(tmp_path):
    values = [28_800.123456, np.nan, 2.0]
    frame = pd.DataFrame({"onset": values, "r": values, "duration": [10, 20, 30], "name": ["é", None, "b"]})
    write_tsv(tmp_path / "a.tsv", frame)
    expected = "onset r duration name\n28800.123456 28800.1 10 é\nn/a n/a 20 n/a\n2 2 30 b\n"
    assert (tmp_path / "a.tsv").read_bytes() == expected.replace(" ", "\t").encode()
    assert frame["onset"].dtype == float
