import pytest

from bigg.core.times import moment_text
from bigg.store.timeline import typed_time_s

START_UTC_S = 1_800_000_000.7


def test_clock_time_and_time_since_the_start_turn_together():
    assert moment_text(59.2, START_UTC_S) == "2027-01-15 08:00:59 UTC (0 d 00:00:59)"
    assert moment_text(59.4, START_UTC_S) == "2027-01-15 08:01:00 UTC (0 d 00:01:00)"


@pytest.mark.parametrize("part", [slice(None), slice(23), slice(24, None), slice(25, -1)])
def test_a_moment_can_be_given_back_whole_or_in_part(part):
    text = moment_text(468157.0, START_UTC_S)[part]
    assert typed_time_s(text, "", ([START_UTC_S], [0.0])) == pytest.approx(468157, abs=1)
