import numpy as np
import pandas as pd

from bids_app.derivatives.names import Name
from bids_app.derivatives.read import Result
from bids_app.derivatives.write import Writer, write_tsv


def test_numbers_have_six_digits_and_times_their_microseconds(tmp_path):
    values = [28_800.123456, np.nan, 2.0]
    frame = pd.DataFrame({"onset": values, "r": values, "duration": [10, 20, 30], "name": ["é", None, "b"]})
    write_tsv(tmp_path / "a.tsv", frame)
    expected = "onset r duration name\n28800.123456 28800.1 10 é\nn/a n/a 20 n/a\n2 2 30 b\n"
    assert (tmp_path / "a.tsv").read_bytes() == expected.replace(" ", "\t").encode()
    assert frame["onset"].dtype == float


def test_names_that_a_spreadsheet_would_compute_are_text_and_come_back(tmp_path):
    names = ["=1+1", "+a", "-a", "@a", " =a", "'=a", "'a", "-1", "a-b", "Node"]
    out = Writer(tmp_path, "sub-01")
    matrix = out.relmat(Name("relmat", ".tsv"), -np.eye(len(names)), names, {})
    frame = pd.DataFrame({"name": names, "=group": pd.Categorical(names), "t": -1.5})
    table = out.table(Name("parcels", ".tsv"), frame, {})
    expected = ["'=1+1", "'+a", "'-a", "'@a", "' =a", "''=a", "'a", "-1", "a-b", "Node"]
    assert table.read_text().splitlines() == [
        "name\t'=group\tt",
        *(f"{one}\t{one}\t-1.5" for one in expected),
    ]
    assert matrix.read_text().splitlines()[0].split("\t") == ["Node", *expected]
    assert Result.at(matrix).relmat()[1] == names
    assert Result.at(table).table().to_dict("list") == frame.to_dict("list")


def test_every_kind_of_column_is_written(tmp_path):
    columns = {
        "text": ['a "b"', "c\td", None],
        "single": np.array([0.1, -1e-20, np.nan], np.float32),
        "count": pd.array([1, None, 10**9], "Int64"),
        "time": pd.array([1 / 3, None, 1e7], "Float64"),
        "level": pd.Categorical(["a", None, "a"]),
        "mixed": np.array([1234567, None, [2, 3]], object),
    }
    write_tsv(tmp_path / "a.tsv", pd.DataFrame(columns, index=[2, 2, 0]))
    assert (tmp_path / "a.tsv").read_text().splitlines()[1:] == [
        '"a ""b"""\t0.1\t1\t0.333333\ta\t1234567',
        '"c\td"\t-1e-20\tn/a\tn/a\tn/a\tn/a',
        "n/a\tn/a\t1000000000\t10000000\ta\t[2, 3]",
    ]
