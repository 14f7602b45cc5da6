"""Our quick writer of tables against pandas' own."""

from unittest.mock import patch

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from bids_app.derivatives import writer
from bids_app.derivatives.writer import write_tsv

TEXT = st.text('a é\t"\n,', max_size=4)
ROW = st.tuples(
    st.floats(), st.floats(width=32), st.integers(-(2**40), 2**40), st.booleans(), st.none() | TEXT
)


@given(st.lists(ROW, max_size=5), st.lists(TEXT, min_size=8, max_size=8), st.sampled_from([1, 16, 1000]))
def test_the_bytes_are_those_of_pandas(tmp_path_factory, rows, names, cells):
    frame = pd.DataFrame(rows, columns=list("abcde")).astype({"a": float, "b": np.float32})
    frame["f"] = frame["c"].astype("Int64").where(frame["d"].astype(bool))
    frame["g"], frame["h"] = frame["e"].astype("category"), frame["a"].astype(object)
    frame.columns = names
    path = tmp_path_factory.getbasetemp() / "quick.tsv"
    with patch.object(writer, "_CELLS_AT_ONCE", cells):
        write_tsv(path, frame)
    plain = frame.to_csv(sep="\t", index=False, na_rep="n/a", float_format="%.6g", lineterminator="\n")
    assert path.read_bytes() == plain.encode()
