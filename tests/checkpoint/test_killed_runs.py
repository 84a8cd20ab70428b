"""Real processes, killed or signalled, and resumed on other numbers of ranks."""

import os
import re
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from cosskwc_fenicsx import Results, run

VICTIM = Path(__file__).with_name("victim.py")


@pytest.fixture(scope="module")
def uninterrupted(polycrystal, tmp_path_factory):
    results = run(polycrystal, tmp_path_factory.mktemp("whole"), quiet=True)
    history = results.history
    assert history["accumulated_slip"][-1] > 1e-4
    assert len(np.unique(history["time_step_s"])) > 5
    return results


@pytest.fixture
def kill(launch, polycrystal, tmp_path):
    def kill(ranks, moment, count):
        ended = launch(ranks, "python", VICTIM, polycrystal.source, tmp_path, moment, count)
        assert ended.returncode in (-signal.SIGKILL, signal.SIGKILL, 128 + signal.SIGKILL), ended

    return kill


def test_a_run_killed_in_a_step_and_in_a_checkpoint_ends_as_if_it_had_not_been(
    kill, polycrystal, uninterrupted, tmp_path, assert_same_results
):
    steps = len(uninterrupted.history["step"])
    kill(1, "step", np.random.default_rng(0).integers(steps // 4, steps // 3))
    # Rank 0 writes three files to a checkpoint: this is before the second one's manifest.
    kill(2, "piece", 6)
    assert list(tmp_path.glob("checkpoints/.draft*/rank1.bin"))
    assert_same_results(run(polycrystal, tmp_path, resume=True, quiet=True), uninterrupted)
    assert len(list((tmp_path / "checkpoints").iterdir())) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "moment"), list(enumerate(["step", "frame", "piece", "publishing", "pruning"]))
)
def test_any_moment_and_any_ranks(
    seed, moment, kill, launch, polycrystal, uninterrupted, tmp_path, assert_same_results
):
    generator = np.random.default_rng(seed)
    first, second = generator.permutation([1, 2, 3])[:2]
    kept = sorted(int(path.name) for path in (uninterrupted.directory / "checkpoints").iterdir())
    last = {"step": 24, "pruning": kept[0] - 1}.get(moment, 5)
    kill(first, moment, generator.integers(1, last + 1))
    ended = launch(second, "cosskwc", "run", polycrystal.source, "--output", tmp_path, "--resume")
    assert ended.returncode == 0, ended.stderr
    assert_same_results(Results(tmp_path), uninterrupted)


@pytest.mark.parametrize(
    ("ranks", "number"),
    [
        (2, signal.SIGTERM),
        (2, signal.SIGUSR1),
        pytest.param(2, signal.SIGINT, marks=pytest.mark.slow),
        pytest.param(2, signal.SIGUSR2, marks=pytest.mark.slow),
        pytest.param(1, signal.SIGUSR2, marks=pytest.mark.slow),
        pytest.param(1, signal.SIGTERM, marks=pytest.mark.slow),
        pytest.param(1, signal.SIGINT, marks=pytest.mark.slow),
    ],
)
def test_a_signal_to_the_launcher_saves_the_run(
    ranks, number, bicrystal, clean_environment, tmp_path
):
    case, folder = tmp_path / "case.toml", tmp_path / "run"
    case.write_text(bicrystal(stage={"pull": {"duration": "1e4 s"}}).to_toml())
    command = ["mpirun", "-n", "2"] * (ranks > 1) + ["cosskwc", "run", case, "--output", folder]
    is_relayed = (ranks, number) == (2, signal.SIGUSR2)
    if is_relayed:
        page = (Path(__file__).parents[2] / "docs/cluster.md").read_text(encoding="utf-8")
        command = ["sh", "-c", *re.findall(r"(?s)```sh\n(trap .*?)```", page)]
    pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE) | {"stdin": subprocess.DEVNULL}
    with subprocess.Popen(
        command, cwd=tmp_path, env=clean_environment, text=True, start_new_session=True, **pipes
    ) as process:
        try:
            while process.poll() is None and not (folder / "fields/frame_000002.pvtu").exists():
                time.sleep(0.05)
            (os.killpg if is_relayed else os.kill)(process.pid, number)
            _, errors = process.communicate(timeout=120)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 1
    (line,) = [line for line in errors.splitlines() if line.startswith("error")]
    assert ("SIGUSR1" if is_relayed else number.name) in line
    assert "--resume" in line
    assert f"t = {Results(folder).history['time_s'][-1]:.6g} s" in line
