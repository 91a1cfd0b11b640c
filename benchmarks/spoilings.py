"""Whether spoilt data ever gives a wrong G in silence.

Each seeded spoiling is right, warned, refused or silent. Silent is over 4u from the twin's G, with
no warning that the clean campaign lacks. Give the numbers of some spoilings to repeat only those.
"""

import logging
import math
import shutil
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from targets import Targets

from bigg import analyze, load_config
from bigg.analysis.exchange import read_folder, write_folder
from bigg.analysis.exchange.columns import TABLES
from bigg.analysis.reduction.run_data import RunData
from bigg.core.errors import BiggError
from bigg.store import Store
from bigg.study.simulate import simulate

TRUE_G = load_config().twin.G
PAGE = 4096
SHORT = ("schedule.swings=2", "schedule.dwell=15min")
BALANCE = ("schedule.swings=4", "schedule.dwell=440", "analysis.estimator=balance")
CORRECTED = (*SHORT, *(f"corrections.{x}.enabled=true" for x in ("thermal_expansion", "pressure")))
WRONG_UNITS = {
    "s": (1e3, 1 / 60),
    "rad": (180 / math.pi, 1e3, 1e6, 2, 0.5, -1),
    "deg": (math.pi / 180, -1),
    "V": (math.sqrt(2), 2 * math.sqrt(2), 1e3, 1 / 18.2),
    "F": (1e12, 1e3, 1e-3),
    "Pa": (0.01, 1 / 133.3),
}
# A gain of one instrument, or of the clock, that is wrong throughout. No data can tell that from
# another G, until G is over 1 % from the accepted value.
CALIBRATED = ("ticks.v1_V", "ticks.v2_V", "ticks.angle_rad", "ticks.time_s", "bridge.capacitance_F")

Rng = np.random.Generator


@dataclass(frozen=True)
class Campaign:
    mode: str
    hours: int
    settings: tuple[str, ...]
    file: str | None = None


CAMPAIGNS = (
    Campaign("servo", 8, SHORT),
    Campaign("both", 8, SHORT),
    Campaign("cavendish", 6, SHORT),
    Campaign("servo", 6, BALANCE),
    Campaign("servo", 8, CORRECTED, str(files("bigg") / "examples" / "nist-copper.toml")),
)


@dataclass(frozen=True)
class Clean:
    """A campaign as stored, as exported, and as another program would write it: no checksums."""

    campaign: Campaign
    folder: Path
    warnings: frozenset[str]

    @classmethod
    def acquire(cls, campaign: Campaign, folder: Path, seed: int) -> "Clean":
        command = [sys.executable, "-m", "bigg", "run", "--store", str(folder / "store")]
        command += [f"--mode={campaign.mode}", f"--duration={campaign.hours}h", f"--seed={seed}"]
        command += [f"--set={each}" for each in campaign.settings]
        command += [f"--config={campaign.file}"] if campaign.file else []
        subprocess.run(command, check=True, capture_output=True)
        run = Store(folder / "store").load("latest")
        write_folder(run, folder / "csv")
        write_folder(run, folder / "hdf5", "hdf5")
        (folder / "outside").mkdir()
        for file in (*(folder / "csv").glob("*.csv"), folder / "csv" / "run.toml"):
            shutil.copy(file, folder / "outside")
        warnings = {*analyze(run).warnings, *analyze(read_folder(folder / "outside")).warnings}
        return cls(campaign, folder, frozenset(warnings))


Spoilt = tuple[str, Callable[[], RunData]]


def damage(file: Path, rng: Rng) -> str:
    data = bytearray(file.read_bytes())
    kind, at = rng.choice(["bit", "page", "truncation"]), int(rng.integers(len(data)))
    if kind == "bit":
        data[at] ^= 1 << int(rng.integers(8))
    elif kind == "page":
        page = slice(at - at % PAGE, at - at % PAGE + PAGE)
        data[page] = bytes(len(data[page]))
    else:
        del data[at:]
    file.chmod(0o644)
    file.write_bytes(data)
    return f"{kind} at byte {at} of {file.name}"


def in_a_file(forms: tuple[str, ...], clean: Clean, copy: Path, turn: int, rng: Rng) -> Spoilt:
    form = str(rng.choice(forms))
    shutil.copytree(clean.folder / form, copy)
    found = sorted(
        (each for each in copy.rglob("*") if each.is_file() and each.stat().st_size),
        key=lambda each: each.name,
    )
    text = damage(found[turn % len(found)], rng)
    return text, lambda: Store(copy).load("latest") if form == "store" else read_folder(copy)


def in_a_column(names: list[str], clean: Clean, copy: Path, turn: int, rng: Rng) -> Spoilt:
    name = names[turn % len(names)]
    table_name, key = name.split(".")
    if not (clean.folder / "outside" / f"{table_name}.csv").exists():
        table_name, key = (name := "ticks.angle_rad").split(".")
    shutil.copytree(clean.folder / "outside", copy)
    table = pd.read_csv(copy / f"{table_name}.csv")
    values = table[key] if key in table else pd.Series(0, table.index)
    column = next(each for each in TABLES[table_name] if each.name == key)
    row, sign = int(rng.integers(len(table))), rng.choice([-1, 1])
    size = sign * 10 ** rng.uniform(-4, -0.5)
    kind = str(rng.choice(["unit", "factor", "step", "offset", "wild"]))
    if column.kind in ("choice", "text", "whole"):
        choices = column.choices or ("0", "1", "7")
        rows = slice(row, row + 1 if kind == "wild" else None)
        values = values.astype(str)
        values.iloc[rows] = values.iloc[rows].map(
            lambda x: choices[choices.index(x) - 1] if x in choices else choices[1]
        )
        text = f"other values in {'row' if kind == 'wild' else 'rows from'} {row}"
    elif kind == "unit" and column.unit == "K":
        values, text = values - 273.15, "°C"
    elif kind in ("unit", "factor"):
        factor = rng.choice(WRONG_UNITS.get(column.unit, (1e9,))) if kind == "unit" else 1 + size
        values, text = values * factor, f"a steady factor {factor:.6g}"
    elif kind == "step":
        values = values * np.where(table.index < row, 1, 1 + size)
        text = f"a factor {1 + size:.6g} from row {row}"
        first_dwell_s = pd.read_csv(copy / "dwells.csv")["start_s"][0]
        if name.startswith("ticks.v") and table["time_s"][row] < first_dwell_s:
            text = f"a steady factor {1 + size:.6g}, from before the first dwell"
    elif kind == "offset":
        by = size * (values.std() if values.std() > 1e-6 * values.abs().mean() else values.mean())
        values, text = values + by * (table.index >= row), f"a step of {by:.3g} at row {row}"
    else:
        wild = rng.choice([0, math.nan, 9.9e37, -values[row], values[row] * (1 + size)])
        values, text = values.mask(table.index == row, wild), f"{wild:.6g} in row {row}"
    table.assign(**{key: values}).to_csv(copy / f"{table_name}.csv", index=False)
    return f"{name}: {text}", partial(read_folder, copy)


def on_the_twin(clean: Clean, copy: Path, turn: int, rng: Rng) -> Spoilt:
    campaign = clean.campaign
    kinds = ("earthquake",) * 4 + ("lost_beam", "stuck_carousel", "stuck_relay", "temperature_step")
    kind, whole_s = kinds[turn % len(kinds)], campaign.hours * 3600
    is_long = kind == "earthquake" and rng.random() < 0.7
    fault = {
        "kind": kind,
        "at": round(rng.uniform(0, 0.6) * whole_s),
        "duration": round(rng.uniform(0.2, 1) * whole_s if is_long else 10 ** rng.uniform(1, 3)),
    }
    if kind == "earthquake":
        fault["size"] = float(f"{10 ** rng.uniform(-8, -4):.2g}")
    table = ", ".join(f"{key} = {value!r}" for key, value in fault.items())
    config = load_config(campaign.file, (*campaign.settings, f"twin.faults=[{{{table}}}]"))
    seed = int(rng.integers(10**6))
    return table, partial(simulate, config, mode=campaign.mode, duration=whole_s, seed=seed)


COLUMNS = [
    f"{table}.{column.name}"
    for table in ("dwells", "ticks", "bridge", "environment", "log")
    for column in TABLES[table]
]
USED = [*CALIBRATED, "ticks.alpha_rad", "bridge.time_s", "dwells.start_s", "dwells.end_s"]
FAMILIES = {
    "stored files": (130, partial(in_a_file, ("store",))),
    "exported files": (50, partial(in_a_file, ("csv", "hdf5"))),
    "every column": (110, partial(in_a_column, COLUMNS)),
    "the columns that G rests on": (150, partial(in_a_column, USED)),
    "disturbances": (60, on_the_twin),
}


def judge(clean: Clean, text: str, load: Callable[[], RunData]) -> tuple[str, str]:
    """Return the outcome, and what there is to say of it."""
    try:
        result = analyze(load())
    except BiggError as error:
        return "refused", str(error)
    except Exception:
        return "traceback", traceback.format_exc()
    assert result.G
    error = result.G.value / TRUE_G - 1
    figures = f"{error * 1e6:+.0f} ppm, u {result.G.u / TRUE_G * 1e6:.0f} ppm"
    if new := [each for each in result.warnings if each not in clean.warnings]:
        return "warned", f"{figures}: {new[0]}"
    if abs(error) * TRUE_G <= 4 * result.G.u:
        return "right", figures
    is_calibration = text.startswith(tuple(f"{name}: a steady factor" for name in CALIBRATED))
    return "calibration" if is_calibration and abs(error) <= 0.01 else "silent", figures


def main() -> None:
    logging.disable(logging.WARNING)  # What counts is what reaches the result.
    chosen = {int(each) for each in sys.argv[1:]}
    turns = [(family, turn) for family, (count, _) in FAMILIES.items() for turn in range(count)]
    rows = []
    with tempfile.TemporaryDirectory() as root:
        cleans = [Clean.acquire(x, Path(root) / str(i), i + 1) for i, x in enumerate(CAMPAIGNS)]
        for number in sorted(chosen) or range(len(turns)):
            (family, turn), rng = turns[number % len(turns)], np.random.default_rng(number)
            clean, copy = cleans[rng.integers(len(cleans))], Path(root) / "copy"
            text, load = FAMILIES[family][1](clean, copy, turn, rng)
            outcome, remark = judge(clean, text, load)
            shutil.rmtree(copy, ignore_errors=True)
            rows.append((family, outcome))
            if chosen or outcome in ("silent", "calibration", "traceback"):
                where = f"campaign {clean.folder.name}"
                print(f"{number:4} {outcome}, {where}, {text}: {remark}", flush=True)

    table = pd.DataFrame(rows, columns=["family", "outcome"])
    print(pd.crosstab(table["family"], table["outcome"], margins=True).to_string())
    targets = Targets()
    targets.check("warnings of the clean campaigns", sum(len(x.warnings) for x in cleans), high=0)
    for outcome in ("silent", "traceback"):
        targets.check(outcome, (table["outcome"] == outcome).sum(), high=0)
    targets.finish()


if __name__ == "__main__":
    main()
