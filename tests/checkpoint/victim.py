"""`python victim.py CASE DIR MOMENT N`: resume a run, and kill it at the Nth such moment."""

import itertools
import os
import signal
import sys

from cosskwc_fenicsx import run
from cosskwc_fenicsx.checkpoint import container
from cosskwc_fenicsx.checkpoint import folder as checkpoints
from cosskwc_fenicsx.output import fields, history

# The process dies as it calls one of these. Rank 0 alone makes most of the calls.
MOMENTS = {
    "step": (history.HistoryWriter, "_write"),
    "frame": (fields, "write_index"),
    "piece": (container, "_write_file"),
    "publishing": (checkpoints.CheckpointFolder, "_publish"),
    "pruning": (checkpoints.CheckpointFolder, "_remove"),
}

case, folder, moment, count = sys.argv[1:]
owner, name = MOMENTS[moment]
function, calls = getattr(owner, name), itertools.count(1)


def dying(*arguments):
    if next(calls) == int(count):
        os.kill(os.getpid(), signal.SIGKILL)
    return function(*arguments)


setattr(owner, name, dying)
run(case, folder, resume=True, quiet=True)
