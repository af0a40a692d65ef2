import csv

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from flowprep import FlowError
from flowprep.toolkit import new_figure, replacing, save_figure, write_table

NAMES = ["=1+1", "+a", "-b", "@c", 'say "hi", twice', "罗湖", "007"]


def test_csv_text_is_never_a_formula_and_parquet_is_unchanged(tmp_path):
    table = pa.table({"region": pa.array(NAMES).dictionary_encode(), "error": [-1] * len(NAMES)})
    write_table([table[:3], table[3:]], tmp_path / "t.csv")
    write_table(table, tmp_path / "t.parquet")
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbfregion,error\n")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["region"] for row in rows] == ["'" + name for name in NAMES[:4]] + NAMES[4:]
    assert {row["error"] for row in rows} == {"-1"}
    assert pq.read_table(tmp_path / "t.parquet")["region"].to_pylist() == NAMES


def test_an_output_is_replaced_whole_and_only_when_asked(tmp_path):
    target = tmp_path / "out.txt"
    target.write_text("old")
    with pytest.raises(FlowError, match="--overwrite"), replacing(target, False):
        pass
    with pytest.raises(ZeroDivisionError), replacing(target, True) as draft:
        draft.write_text("half")
        raise ZeroDivisionError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    with replacing(target, True) as draft:
        draft.write_text("new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"]


def test_dollar_signs_in_a_plot_are_not_mathematics(tmp_path):
    text = r"$\frac{ and $"  # as mathematics, this would not parse
    figure = new_figure(3, 2)
    axes = figure.subplots()
    axes.bar(["a", text], [1, 100])
    axes.set(title=text, yscale="log")
    save_figure(figure, tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert {"1", "10", "100"} <= {label.get_text() for label in axes.get_yticklabels()}
