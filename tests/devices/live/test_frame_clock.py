import math

import numpy as np
import pytest

from bigg.devices.live.frames import FrameClock

FRAME_S = 0.04 * (1 + 50e-6)
TRUE_S = np.arange(1, 501) * FRAME_S


def follow(arrivals_s, numbers):
    """Feed frames whose angles are their numbers."""
    clock, taken, now_s = FrameClock(0.04, 0.0), [], 0.0
    for arrival_s, number in zip(arrivals_s, numbers, strict=True):
        taken += clock.take(float(number), now_s := max(arrival_s, now_s + 1e-4))
    return np.array(taken).T


def test_jitter_leaves_the_times_on_the_autocollimators_beat():
    jitter_s = np.random.default_rng(1).exponential(0.004, 500)
    times_s, angles = follow(TRUE_S + jitter_s, range(500))
    assert angles.tolist() == list(range(500))
    assert np.abs(times_s - TRUE_S)[50:].max() < 0.002


def test_frames_that_queued_up_during_a_stall_keep_their_places():
    arrivals_s = np.where((TRUE_S > 5) & (TRUE_S < 10), 10, TRUE_S)
    times_s, angles = follow(arrivals_s, range(500))
    assert angles.tolist() == list(range(500))
    assert np.abs(times_s - TRUE_S).max() < 0.006


@pytest.mark.parametrize("lost", [1, 2, 3])
def test_lost_frames_are_made_up_for(lost):
    kept = np.delete(np.arange(500), range(100, 100 + lost))
    times_s, angles = follow(TRUE_S[kept], kept)
    assert np.isnan(angles).sum() == lost
    assert angles[110:].tolist() == list(range(110, 500))
    assert np.abs(times_s - TRUE_S)[110:].max() < 0.001


def test_silence_yields_missing_frames_as_it_lasts_and_the_beat_resumes():
    clock = FrameClock(0.04, 0.0)
    taken = list(clock.take(1.0, 0.04))
    for now_s in np.arange(0.11, 2, 0.07):
        taken += clock.take(None, now_s)
    assert 44 <= len(taken) <= 47
    taken += clock.take(2.0, 2.0)
    times_s, angles = np.array(taken).T
    np.testing.assert_allclose(times_s, 0.04 * np.arange(1, 51))
    assert [angle for angle in angles if not math.isnan(angle)] == [1, 2]
