"""Each command and its function give the same JSON."""

import json
import re
import shlex
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import typer
from distributed import LocalCluster

import bigg
from bigg.cli.app import app
from bigg.study import study

pytestmark = pytest.mark.xdist_group("functions")

SERVERS = {"emulate", "monitor", "queue", "serve", "shell"}
QUIET = {
    "twin.noise": 0,
    "schedule.dwell": 440,
    "schedule.swings": 1,
    "analysis.estimator": "balance",
}
SET = " ".join(f"--set {key}={value}" for key, value in QUIET.items())
PAIRS = {
    "analyze 1 --exclude 2": lambda: bigg.analyze(1, exclude=[2]),
    "archive 1 --out bag": lambda: bigg.archive(1, out="bag"),
    "audit 1": lambda: bigg.audit(1),
    "check": lambda: bigg.check(),
    "combine results.csv": lambda: bigg.combine("results.csv"),
    f"commission {SET}": lambda: bigg.commission(set=QUIET),
    "compare whole cut": lambda: bigg.compare("whole", "cut"),
    "crosscheck 1": lambda: bigg.crosscheck(1),
    "design --set servo.kp=1.2": lambda: bigg.design(set={"servo.kp": 1.2}),
    "export 1 --out copy": lambda: bigg.export(1, out="copy"),
    "fit swing.csv --to 400 --reversals none": lambda: bigg.fit(
        "swing.csv", end="400", reversals="none"
    ),
    "forecast --duration 1d": lambda: bigg.forecast(duration="1d"),
    "identify 1": lambda: bigg.identify(1),
    "import folder --store other": lambda: bigg.import_runs("folder", store="other"),
    "linearity swing.csv": lambda: bigg.linearity("swing.csv"),
    "masses --config masses.toml": lambda: bigg.masses(config="masses.toml"),
    "note 1 Rain --from 1h": lambda: bigg.note(1, "Rain", start="1h"),
    "replay 1": lambda: bigg.replay(1),
    "report 1": lambda: bigg.report(1),
    "resume 1": lambda: bigg.resume(1),
    f"run --duration 1.5h --seed 1 {SET}": lambda: bigg.run(duration="1.5h", seed=1, set=QUIET),
    "runs --mode servo": lambda: bigg.runs(mode="servo"),
    f"study --duration 1.5h --seeds 1 --workers 1 {SET}": lambda: study(
        duration="1.5h", seeds=1, workers=1, set=QUIET
    ),
    "trends": lambda: bigg.trends(),
    "unblind 1 --yes": lambda: bigg.unblind(1, yes=True),
}
UID_OR_DATE = re.compile(r"\b[0-9a-f]{8}(-[0-9a-f-]{27})?\b|\d{4}-\d\d-\d\d[\d:.+T ]*")
NIST = Path(bigg.__file__).parent / "examples" / "nist-copper.toml"


@pytest.fixture(scope="module")
def laboratory(tmp_path_factory):
    """A folder with a blind run, and the files that commands take."""
    folder = tmp_path_factory.mktemp("laboratory")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.delenv("BIGG_STORE", raising=False)
        patch.setenv("BIGG_ENVELOPES", "envelopes")
        blind = QUIET | {"blinding.enabled": True}
        bigg.run(duration="3h", vary=["schedule.move=60,90"], seed=1, set=blind)
        bigg.analyze(out="whole")
        bigg.analyze(exclude=[2], out="cut")
        bigg.export(1, out="folder")
    time_s = np.arange(0, 2000.0)
    angle_rad = 4e-4 * np.cos(0.052 * time_s) + np.random.default_rng(1).normal(0, 1e-8, 2000)
    rows = np.column_stack([time_s, angle_rad])
    np.savetxt(folder / "swing.csv", rows, delimiter=",", header="time_s,angle_rad", comments="")
    (folder / "results.csv").write_text("id,value,u\nA,10,3\nB,15,4\n", "utf-8")
    shutil.copy(NIST, folder / "masses.toml")
    return folder


def without_uids_and_dates(tree):
    if isinstance(tree, dict):
        return {key: without_uids_and_dates(tree[key]) for key in tree if key != "written_s"}
    if isinstance(tree, list):
        return [without_uids_and_dates(part) for part in tree]
    return UID_OR_DATE.sub("", tree) if isinstance(tree, str) else tree


@pytest.mark.usefixtures("blank_plates")
@pytest.mark.parametrize("line", PAIRS, ids=lambda line: line.split()[0])
def test_a_function_gives_its_commands_json(line, laboratory, cli, monkeypatch):
    monkeypatch.setenv("BIGG_ENVELOPES", "envelopes")
    # A study's workers would each import bigg anew.
    monkeypatch.setattr("bigg.study.seeds.LocalCluster", partial(LocalCluster, processes=False))
    work = Path("work").absolute()

    def afresh():
        shutil.rmtree(work, ignore_errors=True)
        monkeypatch.chdir(shutil.copytree(laboratory, work))

    afresh()
    status, printed, errors = cli(*shlex.split(line), "--json")
    assert status == 0, errors
    monkeypatch.chdir(work.parent)
    afresh()
    found = PAIRS[line]()
    assert without_uids_and_dates(found.to_json()) == without_uids_and_dates(json.loads(printed))
    assert found._repr_html_().startswith("<div")
    assert len(repr(found)) < 10_000


def test_no_command_is_left_out():
    commands = set(typer.main.get_command(app).commands) - SERVERS - {"config"}
    assert commands == {line.split()[0] for line in PAIRS}
