"""How often the monitor analyses a run, on a clock that only the test moves."""

from types import SimpleNamespace

import pytest

from bigg.core.clock import VirtualClock
from bigg.monitor import results

ANALYSIS_S = 10.0


@pytest.fixture
def dwells_shown(monkeypatch):
    """Ask for a run's result at a given time, and return how many dwells are in it."""
    clock = VirtualClock()

    def summary(self, run, until_s):
        clock.sleep(ANALYSIS_S)
        return results.Summary({"dwells": run.dwells, "blinded": False})

    threads = SimpleNamespace(
        Lock=results.threading.Lock, Thread=lambda target, daemon: SimpleNamespace(start=target)
    )
    monkeypatch.setattr(results, "threading", threads)
    monkeypatch.setattr(results, "time", SimpleNamespace(monotonic=clock.now, sleep=clock.sleep))
    monkeypatch.setattr(results.Results, "_summary", summary)
    known = results.Results(None, None)

    def ask(time_s, dwells, status="running", uid="a"):
        clock.sleep(time_s - clock.now())
        run = SimpleNamespace(
            uid=uid, uids=(uid,), status=status, dwells=dwells, notes=(), is_campaign=True
        )
        known.latest(run)
        return known.latest(run)[0].shown["dwells"]

    assert ask(0, dwells=5) == 5
    return ask


def test_a_running_campaign_is_analysed_for_under_a_twentieth_of_the_time(dwells_shown):
    assert dwells_shown(20 * ANALYSIS_S, dwells=6) == 5
    assert dwells_shown(22 * ANALYSIS_S, dwells=7) == 7


def test_the_final_result_and_other_runs_do_not_wait_for_that(dwells_shown):
    assert dwells_shown(4 * ANALYSIS_S, dwells=9, uid="b") == 9
    assert dwells_shown(8 * ANALYSIS_S, dwells=6, status="success") == 6
