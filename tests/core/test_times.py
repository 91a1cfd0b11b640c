from datetime import UTC, date, datetime

import pytest

from bigg.core.times import TypedTime, clock_text, elapsed_text, local_text, moment_text, parse_time
from bigg.core.units import format_duration
from bigg.store.timeline import typed_time_s

START_UTC_S = 1_800_000_000.7


def test_clock_time_and_time_since_the_start_turn_together():
    assert moment_text(59.2, START_UTC_S) == "2027-01-15 08:00:59 UTC (0 d 00:00:59)"
    assert moment_text(59.4, START_UTC_S) == "2027-01-15 08:01:00 UTC (0 d 00:01:00)"


@pytest.mark.parametrize("part", [slice(None), slice(23), slice(24, None), slice(25, -1)])
def test_a_moment_can_be_given_back_whole_or_in_part(part):
    text = moment_text(468157.0, START_UTC_S)[part]
    assert typed_time_s(text, "", ([START_UTC_S], [0.0])) == pytest.approx(468157, abs=1)


@pytest.mark.parametrize(
    "text",
    [
        clock_text(START_UTC_S),
        local_text(START_UTC_S),
        f"Friday {local_text(START_UTC_S)}",
        "Fri 2027-01-15 08:00 UTC",
        moment_text(0.0, START_UTC_S),
        "2027-1-15 8:00z",
        "2027/01/15 09:00:00,0 +0100",
        "15.1.2027 3:00−05:00",
        "15-JAN-2027 08:00 GMT",
        "January 15, 2027, 8:00 UTC",
        "20270115T0800Z",
    ],
)
def test_every_spelling_of_a_moment_is_the_same_moment(text):
    assert parse_time(text).moment == datetime(2027, 1, 15, 8, tzinfo=UTC)


@pytest.mark.parametrize("seconds", [0, 45, 600, 3 * 3600 + 300, 5 * 86400 + 3600])
def test_a_printed_duration_can_be_typed_back(seconds):
    assert parse_time(format_duration(seconds)).elapsed_s == seconds
    assert parse_time(elapsed_text(-seconds)).elapsed_s == -seconds


def test_a_date_alone_has_no_time():
    assert parse_time("4 Sept. 2026") == TypedTime(day=date(2026, 9, 4))


@pytest.mark.parametrize(
    "text", ["", "soon", "03/04/2026", "04-03-26", "2026-02-30 10:00", "13:60", "8:00+99", "-5"]
)
def test_what_is_unclear_says_nothing(text):
    assert parse_time(text) == TypedTime()
