import csv
import os
import resource
from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

from cosskwc_fenicsx import InputError, Results, RunError
from cosskwc_fenicsx.output.history import HistoryWriter
from cosskwc_fenicsx.output.table import encode_row, read_table

NAMES = ['a, "b"', "two\nlines", "=1+1", "@SUM(A1)", "-x", "'quoted", "15", "nan", "µ;=2", "a\rb"]


def write(directory, names):
    writer = HistoryWriter(directory, MPI.COMM_SELF)
    for step, name in enumerate(names):
        writer.append({"stage": name, "step": np.int64(step), "time_s": np.float64(step / 3)})
    return writer


def test_rows_read_back_exactly_while_the_writer_lives(tmp_path):
    writer = write(tmp_path, NAMES)
    history = Results(tmp_path).history
    assert writer.rows == len(NAMES)
    assert history["stage"].tolist() == NAMES
    assert history["time_s"].tolist() == [step / 3 for step in range(len(NAMES))]
    assert history["step"].dtype == np.int64


def test_other_programs_see_one_cell_and_no_formula_for_each_name(tmp_path):
    write(tmp_path, NAMES)
    with (tmp_path / "history.csv").open(newline="", encoding="utf-8") as file:
        cells = [row["stage"] for row in csv.DictReader(file)]
    assert [cell.removeprefix("'") for cell in cells] == NAMES
    assert not any(cell.startswith(tuple("=+-@")) for cell in cells)


@given(
    st.text(",;\"'=+-@ \t\r\n\x00\x85\u2028aµ退"), st.floats(allow_nan=False, allow_infinity=False)
)
def test_any_name_and_number_survive(tmp_path, name, number):
    path = tmp_path / "table.csv"
    path.write_bytes(encode_row(["stage", "x"]) + encode_row([f"{name}.", number]))
    table = read_table(path)
    assert (table["stage"].tolist(), table["x"].tolist()) == ([f"{name}."], [number])


def test_resuming_keeps_the_rows_asked_for_wherever_the_last_was_torn(tmp_path):
    names, path = ["a", "b\nb", 'c"\nc'], tmp_path / "history.csv"
    write(tmp_path, names[:2])
    kept = path.stat().st_size
    write(tmp_path, names)
    whole = path.read_bytes()
    for length in range(kept, len(whole) + 1):
        path.write_bytes(whole[:length])
        assert len(Results(tmp_path).history["step"]) == 2 + (length == len(whole))
        writer = HistoryWriter(tmp_path, MPI.COMM_SELF, keep_rows=2)
        writer.append({"stage": names[2], "step": 2, "time_s": 2 / 3})
        assert (writer.rows, path.read_bytes()) == (3, whole)


def test_resuming_refuses_a_history_that_lost_rows(tmp_path):
    write(tmp_path, "ab")
    with pytest.raises(InputError, match="2 whole rows of the 3"):
        HistoryWriter(tmp_path, MPI.COMM_SELF, keep_rows=3)
    assert len(Results(tmp_path).history["step"]) == 2


def test_a_column_that_a_later_stage_brings_is_empty_before(tmp_path):
    write(tmp_path, ["a\nb"])
    row = {"stage": "heat", "step": 1, "time_s": 1.0, "temperature_K": 600.0}
    HistoryWriter(tmp_path, MPI.COMM_SELF, keep_rows=1).append(row)
    np.testing.assert_equal(Results(tmp_path).history["temperature_K"], [np.nan, 600])


@pytest.mark.mpi
@pytest.mark.parametrize("bad", [np.nan, np.inf, np.float32("nan")])
def test_a_value_that_is_not_finite_on_one_rank_stops_all(shared_tmp_path, bad):
    comm = MPI.COMM_WORLD
    writer = HistoryWriter(shared_tmp_path, comm)
    writer.append({"stage": "a", "time_s": 0.0, "eta_min": 0.5})
    with pytest.raises(RunError, match="stage 'a', at t = 1.0 s: eta_min is (nan|inf)"):
        writer.append({"stage": "a", "time_s": 1.0, "eta_min": bad if comm.rank == 0 else 0.5})
    assert Results(shared_tmp_path).history["eta_min"].tolist() == [0.5]


@pytest.mark.mpi
def test_a_full_disk_stops_all_ranks_and_leaves_whole_rows(shared_tmp_path, monkeypatch):
    writer, limits = (
        HistoryWriter(shared_tmp_path, MPI.COMM_WORLD),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    writer.append({"time_s": 0.5})
    try:
        resource.setrlimit(resource.RLIMIT_FSIZE, (13, limits[1]))  # room for half a row
        with pytest.raises(RunError, match="cannot write .*history.csv: File too large"):
            writer.append({"time_s": 1.5})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    monkeypatch.setattr(os, "fsync", Mock(side_effect=OSError(28, "No space left on device")))
    with pytest.raises(RunError, match="cannot write .*history.csv: the disk is full"):
        writer.flush()
    assert (writer.rows, (shared_tmp_path / "history.csv").read_text()) == (1, "time_s\n0.5\n")
