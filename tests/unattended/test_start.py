import time
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from bigg.core.errors import InputError
from bigg.core.times import parse_start
from bigg.store import Store
from bigg.unattended import launch

SATURDAY = datetime(2027, 3, 27, 19, 0, 20, tzinfo=UTC)  # 20:00:20 there; summer time next day.


@pytest.fixture(autouse=True)
def central_europe(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("21:30", "2027-03-27 20:30"),
        ("20:00", "2027-03-27 19:00"),  # Just now.
        ("18:00", "2027-03-28 16:00"),
        (" 6:05 ", "2027-03-28 04:05"),
        ("18:00Z", "2027-03-28 18:00"),
        ("23:00+01:00", "2027-03-27 22:00"),
        ("2027-04-02 18:00", "2027-04-02 16:00"),
        ("2027-4-2  8:00:00", "2027-04-02 06:00"),
        ("2027–12–03t18:00", "2027-12-03 17:00"),
        ("2027-04-02T18:00:00-05:00", "2027-04-02 23:00"),
        ("2027-04-02 18:00 UTC", "2027-04-02 18:00"),
        ("2027-04-02 18:00 +0200", "2027-04-02 16:00"),
        ("20270402T1800Z", "2027-04-02 18:00"),
        ("2027-10-31T02:30+02:00", "2027-10-31 00:30"),
    ],
)
def test_a_start_is_read_as_meant(text, utc):
    assert parse_start(text, SATURDAY) == datetime.fromisoformat(utc + "Z")


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("2027-03-27 19:00", "has passed"),
        ("02:30", "daylight saving"),
        ("2027-10-31 02:30", "daylight saving"),
        *((text, "give 18:00") for text in ("", "18", "25:00", "friday", "2027-04-02", "1/2/27")),
        ("0001-01-01 00:00", "give 18:00"),
    ],
)
def test_an_unclear_start_is_refused(text, why):
    with pytest.raises(InputError, match=why):
        parse_start(text, SATURDAY)


def test_the_wait_follows_a_clock_that_is_set(monkeypatch):
    now_s = [0.0]

    def sleep(seconds):
        now_s[0] += seconds + 3000 * (now_s[0] == 10)

    monkeypatch.setattr(launch, "time", SimpleNamespace(time=lambda: now_s[0], sleep=sleep))
    launch.wait_until(datetime.fromtimestamp(3600, UTC))
    assert now_s == [3600]


def test_the_command_says_until_when_and_begins_then(cli, short, monkeypatch):
    moment, waits = datetime.now(UTC).replace(microsecond=0) + timedelta(days=2), []
    monkeypatch.setattr(launch, "wait_until", lambda to: waits.append((to, Store("s").runs())))
    status, _, err = cli("run", *short, "--store=s", "--start", moment.isoformat())
    assert status == 0 and waits == [(moment, [])]
    assert f"Waiting until {moment.astimezone():%A %Y-%m-%d %H:%M:%S}+0" in err


@pytest.mark.parametrize("mistake", ["--store=file", "--duration=1min", "--set=alerts.urls=no://x"])
def test_mistakes_show_before_the_wait(cli, tmp_path, monkeypatch, mistake):
    (tmp_path / "file").touch()
    monkeypatch.setattr(launch, "wait_until", pytest.fail)
    status, _, err = cli("run", "--start", "2199-01-01 18:00", mistake)
    assert status == 2 and "Waiting" not in err
