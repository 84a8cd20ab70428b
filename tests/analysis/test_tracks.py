"""Grains keep their numbers, however they are sorted by size, move, turn or are meshed."""

from dataclasses import replace

import numpy as np
import pytest

from cosskwc_fenicsx import Results


@pytest.fixture
def bands(box, crystal, store):
    """Frames of (cells, places of the boundaries, angles) along 20 µm."""

    def make(*states):
        frames = []
        for time, (cells, places, angles) in enumerate(states):

            def angle(x, places=places, angles=angles):
                steps = (1 + np.tanh((x[0][:, None] - places) / 0.1)) / 2
                return angles[0] + steps @ np.diff(angles)

            frames.append(replace(crystal(box("interval", (cells,), [20]), angle), time=time))
        return Results(store(frames))

    return make


def test_numbers_outlast_a_change_of_rank_a_death_and_a_birth(bands):
    results = bands(
        (400, [10, 16], [0, 20, 40]),
        (500, [4, 16], [0, 20, 40]),
        (400, [4], [0, 20]),
        (400, [4, 15], [0, 20, 33]),
    )
    tracks = results.tracks()
    expected = [[10, 6, 4, 0], [4, 12, 4, 0], [4, 16, 0, 0], [4, 11, 0, 5]]
    assert tracks.diameters * 1e6 == pytest.approx(np.array(expected), abs=0.06)
    assert tracks.sides.tolist() == [[1, 2, 1, 0], [1, 2, 1, 0], [1, 1, 0, 0], [1, 2, 0, 1]]
    assert tracks.neighbours(3, 1).tolist() == [0, 3]
    assert np.isnan(tracks.orientations[2:, 2]).all()
    assert np.unique(results.field(3, "grains")).tolist() == [0, 1, 3]


def test_a_small_grain_that_takes_a_like_neighbours_place_keeps_its_own_number(bands):
    tracks = bands((400, [3, 15], [3, 0, 30]), (400, [15], [3, 30])).tracks()
    assert tracks.diameters * 1e6 == pytest.approx(np.array([[12, 5, 3], [0, 5, 15]]), abs=0.06)


def test_a_grain_may_turn_in_place_or_move_clear_of_where_it_was(bands):
    tracks = bands(
        (400, [6, 9], [0, 20, 44]), (400, [6, 9], [0, 29, 44]), (400, [9.2, 12], [0, 29, 44])
    ).tracks()
    assert tracks.diameters[:, 2] * 1e6 == pytest.approx([3, 3, 2.8], abs=0.06)
    assert tracks.diameters.shape == (3, 3)
