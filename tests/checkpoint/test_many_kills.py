"""A hundred kills, each just before some change to the run's folder, lose nothing."""

import json
import signal

import numpy as np
import pytest

from cosskwc_fenicsx import Results, run

pytestmark = pytest.mark.slow

# Python reports each file that is opened, renamed, cut or removed to an audit hook.
VICTIM = """
import itertools, os, signal, sys
from cosskwc_fenicsx import run
from mpi4py import MPI

case, folder, rank, count = sys.argv[1:]
events = itertools.count(1)

def die_in_time(event, arguments):
    changes = event.startswith(("os.re", "os.rm", "os.tr", "os.mk")) or (
        event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    )
    # Within a folder that is being removed, names are relative.
    is_ours = changes and (folder in str(arguments[0]) or event == "os.remove")
    if is_ours and next(events) == int(count):
        os.kill(os.getpid(), signal.SIGKILL)

if MPI.COMM_WORLD.rank == int(rank):
    sys.addaudithook(die_in_time)
run(case, folder, resume=True, quiet=True)
"""


def saved_rows(folder):
    manifests = folder.glob("checkpoints/[0-9]*/manifest.json")
    rows = [json.loads(path.read_text())["facts"]["written"]["rows"] for path in manifests]
    return max(rows, default=0)


@pytest.mark.parametrize("fields_format", ["vtu", "vtkhdf"])
@pytest.mark.parametrize("model", ["kwc", "vector"])
def test_25_kills_at_seeded_moments(
    model, fields_format, bicrystal, launch, tmp_path, assert_same_results
):
    output = {"fields_every": "0.1 s", "checkpoint_every": "0.2 s", "fields_format": fields_format}
    case = bicrystal(model == "vector", output=output, stage={"pull": {"duration": "30 s"}})
    file, folder = tmp_path / "case.toml", tmp_path / "killed"
    file.write_text(case.to_toml())
    generator, rows = np.random.default_rng([len(model), len(fields_format)]), 0
    for _ in range(25):
        ranks = generator.integers(1, 3)
        rank = generator.integers(ranks)
        count = generator.integers(1, 16 if rank else 200)
        ended = launch(ranks, "python", "-c", VICTIM, file, folder, rank, count)
        assert abs(ended.returncode) in (signal.SIGKILL, 128 + signal.SIGKILL), ended
        assert "damaged" not in ended.stderr
        assert rows <= (rows := saved_rows(folder))
        if rows:
            left = Results(folder)
            assert len(left.history["step"]) >= rows
            assert np.isfinite(left.profile(-1, "eta")[1]).all()
    assert rows > 10
    resumed = run(file, folder, resume=True, quiet=True)
    assert_same_results(resumed, run(file, tmp_path / "whole", quiet=True))
    assert len(list((folder / "checkpoints").iterdir())) == 2
    assert not list(folder.rglob("*.part"))
