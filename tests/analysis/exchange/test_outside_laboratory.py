"""Folders written from the published table of columns and the physics alone, without bigg."""

import math

import numpy as np
import pandas as pd
import pytest

from bigg import analyze
from bigg.analysis.campaign import Campaign
from bigg.analysis.exchange import read_folder, write_folder
from bigg.analysis.report.page import make_report
from bigg.core.errors import InputError
from bigg.store import Store
from bigg.store.transfer.importing import import_run

G, GAMMA, INERTIA, OMEGA = 6.6751e-11, 467.045, 0.07648, 2 * math.pi * 8.31e-3
K = {12: 1.4e-12, 13: -52e-12, 23: 57e-12}  # Against θ = −φ.
ALPHA = 0.03


def electric_Nm(v1, v2):
    across = v1**2 + v2**2 - 2 * v1 * v2 * math.cos(ALPHA)
    return -(K[12] * across + K[13] * v1**2 + K[23] * v2**2) / 2


def mean_of_sine(time_s, span_s):
    return np.sin(OMEGA * time_s) * np.sinc(OMEGA * span_s / 2 / math.pi)


def write_campaign(folder, mode, origin_s=0.0, zero_rad=0.0, tick_s=0.6, dwells=6):
    """Write noise-free data with the fewest columns, and nothing between dwells or swings."""
    rows, ticks, bridge, now_s = [], [], [], 0.0

    def record(seconds):
        nonlocal now_s
        start_s, now_s = now_s, now_s + seconds + 97.3
        return start_s, start_s + (np.arange(round(seconds / tick_s)) + 0.5) * tick_s

    def block(pairs):
        for pair in pairs * (mode == "servo"):
            start_s, time_s = record(186)
            angle = zero_rad + 7e-4 * mean_of_sine(time_s, tick_s)
            ticks.append(
                {"time_s": time_s, "angle_rad": angle, "v1_V": 0.0, "v2_V": 0.0, "alpha_rad": 0.0}
            )
            time_s = start_s + 2.5 + np.arange(181)
            farads = 2e-11 - K[pair] * 7e-4 * mean_of_sine(time_s, 1.0)
            swing = 900 - len(bridge)
            bridge.append({"time_s": time_s, "swing": swing, "pair": pair, "capacitance_F": farads})

    block([23, 12, 13, 13, 23, 12])
    for n in range(dwells):
        start_s, time_s = record(1200)
        torque_Nm = (-1) ** (n + 1) * G * GAMMA / 2 + 2e-9 + 1e-16 * time_s
        rows.append((start_s, start_s + 1200, ["cw", "ccw"][n % 2], mode))
        if mode == "servo":
            a, b, c = np.polyfit([-1, 0, 1], [electric_Nm(30 + x, 30 - x) for x in (-1, 0, 1)], 2)
            step = -2 * (c + torque_Nm) / (b + np.sqrt(b**2 - 4 * a * (c + torque_Nm)))
            drive = {"v1_V": 30 + step, "v2_V": 30 - step, "alpha_rad": ALPHA}
            ticks.append(dict(time_s=time_s, angle_rad=zero_rad, **drive))
        else:
            swinging = 1e-4 * mean_of_sine(time_s + 17 * n, tick_s)
            angle = zero_rad + torque_Nm / (INERTIA * OMEGA**2) + swinging
            ticks.append({"time_s": time_s, "angle_rad": angle})
    block([13, 23, 12, 12, 23, 13])

    folder.mkdir()
    constants = f"masses.gamma = {GAMMA}\npendulum.inertia = {INERTIA}\n"
    (folder / "run.toml").write_text(constants + "bridge.integration_time = 1\n")
    table = pd.DataFrame(rows, columns=["start_s", "end_s", "position", "mode"])
    table[["start_s", "end_s"]] += origin_s
    table.to_csv(folder / "dwells.csv", index=False)
    for name, parts in (("ticks", ticks), ("bridge", bridge)):
        if parts:
            table = pd.concat(map(pd.DataFrame, parts))
            table["time_s"] += origin_s
            table.to_csv(folder / f"{name}.csv", index=False)
    return folder


@pytest.mark.parametrize("mode", ["servo", "cavendish"])
@pytest.mark.parametrize(
    ("origin_s", "zero_rad", "tick_s"), [(0, 0, 0.6), (1.8e9, 0.013, 0.6), (-5000, -2e-3, 2.0)]
)
def test_it_gives_the_G_that_went_in(tmp_path, mode, origin_s, zero_rad, tick_s):
    data = read_folder(write_campaign(tmp_path / "lab", mode, origin_s, zero_rad, tick_s))
    for estimator in ("mean", "balance"):
        result = analyze(data, estimator=estimator)
        assert result.G.value / G == pytest.approx(1, abs=1e-6)
        assert not result.exclusions and not result.simulated
        for pair in K if mode == "servo" else ():
            assert result.gradients[f"k{pair}"].value / K[pair] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("ticks", lambda rows: rows.round({"v1_V": 2, "v2_V": 2}), "the voltages are rounded"),
        ("bridge", lambda rows: rows.eval("time_s = time_s + 3600"), "line 3: .* measured a swing"),
        ("bridge", lambda rows: rows.round({"capacitance_F": 13}), "line 2: .* it was rounded"),
    ],
)
def test_lost_digits_and_another_clock_are_refused(tmp_path, name, change, message):
    file = write_campaign(tmp_path / "lab", "servo", dwells=3) / f"{name}.csv"
    change(pd.read_csv(file)).to_csv(file, index=False)
    with pytest.raises(InputError, match=message):
        read_folder(file.parent)


@pytest.mark.parametrize("mode", ["servo", "cavendish"])
def test_it_can_be_stored_exported_and_reported(tmp_path, mode):
    data = read_folder(write_campaign(tmp_path / "lab", mode, 1.8e9, 0.013, dwells=3))
    store = Store(tmp_path / "store")
    stored = store.load(import_run(store, data, "lab"))
    write_folder(stored, tmp_path / "again")
    report = make_report([Campaign.of(stored)])
    assert report.result.G == analyze(read_folder(tmp_path / "again")).G == analyze(data).G
    drawn = {plate.name for plate in report.campaigns[0].plates}
    assert "bode" not in drawn and ("swing" if mode == "servo" else "dwell") in drawn
