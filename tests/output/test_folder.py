import errno
import json
import os
import platform
import subprocess
import sys
import tomllib

import pytest
from mpi4py import MPI

from cosskwc_fenicsx import Case, InputError, RunError, load_case
from cosskwc_fenicsx.output import lock
from cosskwc_fenicsx.output.folder import claim
from cosskwc_fenicsx.output.gallery import new_picture
from cosskwc_fenicsx.output.history import HistoryWriter
from cosskwc_fenicsx.output.provenance import write_case

SELF, WORLD = MPI.COMM_SELF, MPI.COMM_WORLD
HOLD = """
import socket, sys
from pathlib import Path
from cosskwc_fenicsx.output import lock
lock._BEAT_S, lock._SILENCE_S, socket.gethostname = 0.05, 1.0, lambda: sys.argv[2]
with lock.locked(Path(sys.argv[1])):
    print("locked", flush=True)
    input()
"""


@pytest.fixture(scope="module")
def case():
    return Case(
        mesh={"size": ["1 um"], "cells": [4], "periodic": [True]},
        microstructure={"type": "single_crystal", "orientation": "0 deg"},
        material={"preset": "copper"},
        stage=[{"name": "hold", "duration": "1 s"}],
    )


def contents(directory):
    files = (path for path in directory.rglob("*") if path.is_file())
    return {str(path.relative_to(directory)): path.read_bytes() for path in files}


def enter(directory, comm=SELF, **options):
    with claim(directory, comm, **options) as folder:
        return folder


@pytest.mark.mpi
def test_results_are_refused_on_every_rank_and_kept_for_resuming(shared_tmp_path):
    directory = shared_tmp_path / "new" / "folder [1]"
    with claim(directory, WORLD):
        HistoryWriter(directory, WORLD).append({"time_s": 1.0})
    with pytest.raises(InputError, match="already holds results .*overwrite=True.*resume=True"):
        enter(directory, WORLD)
    with pytest.raises(InputError, match="only one"):
        enter(directory, WORLD, overwrite=True, resume=True)
    enter(directory, WORLD, resume=True)
    assert (directory / "history.csv").read_text() == "time_s\n1.0\n"


def test_overwriting_removes_ours_and_nothing_else(box, store, case):
    directory = store([box("interval", (2,), [1])])
    for name in ("plots", "checkpoints/000001"):
        (directory / name).mkdir(parents=True)
    theirs = dict.fromkeys(["case.toml", "map.ang", "fields/clip.vtu", "plots/eta.png"], b"mine")
    for name in [*theirs, "grains.csv", "final.ang", "checkpoints/000001/state"]:
        (directory / name).write_bytes(b"mine")
    with new_picture(directory / "plots/history.png") as draft:
        draft.write_bytes(b"ours")
    assert write_case(case, directory, SELF).name == "case.resolved.toml"
    enter(directory, overwrite=True)
    assert contents(directory) == theirs


def test_checkpoints_of_another_program_are_never_removed(tmp_path):
    (tmp_path / "checkpoints").mkdir()
    (tmp_path / "checkpoints/model").write_bytes(b"mine")
    with pytest.raises(InputError, match="files that no run in"):
        enter(tmp_path, overwrite=True)
    assert contents(tmp_path) == {"checkpoints/model": b"mine"}


def test_the_resolved_case_loads_back_and_becomes_the_users_once_edited(tmp_path, case):
    path = write_case(case, tmp_path, SELF)
    assert path == write_case(case, tmp_path, SELF) == tmp_path / "case.toml"
    assert tomllib.loads(load_case(path).to_toml()) == tomllib.loads(case.to_toml())
    record = json.loads((tmp_path / "cosskwc.json").read_text())
    assert (record["symmetry"], record["periodic"]) == ("cubic", [True])
    assert f"# numpy {record['versions']['numpy']}\n" in path.read_text()
    path.write_text(edited := path.read_text() + "# longer next time\n")
    enter(tmp_path)  # a run that wrote no result is not in the way
    assert write_case(case, tmp_path, SELF).name == "case.resolved.toml"
    assert path.read_text() == edited


@pytest.mark.parametrize("host", [platform.node(), "node017"])
def test_a_live_run_holds_the_folder_and_a_killed_one_does_not(tmp_path, monkeypatch, host):
    monkeypatch.setattr(lock, "_SILENCE_S", 1.0)
    (tmp_path / "history.csv").write_text("time_s\n")
    command = [sys.executable, "-c", HOLD, tmp_path, host]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        assert other.stdout.readline() == b"locked\n"
        for options in ({"overwrite": True}, {"resume": True}):
            with pytest.raises(InputError, match=f"in use by another run .process {other.pid} "):
                enter(tmp_path, **options)
        other.kill()
    enter(tmp_path, resume=True)
    assert list(contents(tmp_path)) == ["history.csv"]


def test_the_lock_that_an_earlier_release_left_is_taken_over(tmp_path):
    (tmp_path / ".cosskwc.lock").write_text("4711 node017")
    enter(tmp_path)
    assert not contents(tmp_path)


@pytest.mark.mpi
def test_a_folder_that_cannot_be_used_stops_every_rank(shared_tmp_path, monkeypatch):
    def denied(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    (shared_tmp_path / "file").touch()
    for place in ("file", "file/below"):
        with pytest.raises(InputError, match="a file is in its way"):
            enter(shared_tmp_path / place, WORLD, overwrite=True)
    with monkeypatch.context() as patch:
        patch.setattr(os, "open", denied)  # permission bits do not stop root
        with pytest.raises(RunError, match="cannot write .*: Permission denied"):
            enter(shared_tmp_path, WORLD)
