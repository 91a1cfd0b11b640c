"""`bigg run`, and what the other commands and databroker make of what it stored."""

import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from event_model import DocumentNames, schema_validators

from bigg import analyze, load_config, load_run, open_store
from bigg.store import Store

SCHEDULE = ("--set", "schedule.swings=2", "--set", "schedule.dwell=15min")
SHORT = ("--duration", "2h", "--seed", "7", *SCHEDULE)
NUMBERS = ("uid", "mode", "blinded", "G", "torque_difference", "gradients", "budget")


def numbers(text):
    return {key: json.loads(text)[key] for key in NUMBERS}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A store that another process has made, and what that printed."""
    store = tmp_path_factory.mktemp("first") / "store"
    command = [sys.executable, "-m", "bigg", "run", *SHORT, "--store", store, "--json"]
    return store, subprocess.run(command, capture_output=True, text=True, check=True)


@pytest.mark.xdist_group("run command")
class TestAStoredRun:
    def test_progress_goes_to_stderr_and_the_plot_is_saved(self, stored):
        _, done = stored
        assert re.search(r"of 2 h 00 min, .* left", done.stderr)
        assert Path(json.loads(done.stdout)["plot"]).read_bytes().startswith(b"\x89PNG")

    def test_another_process_gets_the_same_numbers(self, stored, cli):
        store, done = stored
        for name in ("latest", "1", json.loads(done.stdout)["uid"][:9]):
            status, out, _ = cli("analyze", name, "--store", store, "--json")
            assert (status, numbers(out)) == (0, numbers(done.stdout))

    def test_the_exported_folder_gives_the_same_numbers(self, stored, cli):
        store, done = stored
        assert cli("export", "latest", "--out", "folder", "--store", store)[0] == 0
        assert numbers(cli("analyze", "folder", "--json")[1]) == numbers(done.stdout)

    def test_the_same_seed_gives_the_same_result_in_the_concise_style(self, stored, cli):
        status, out, _ = cli("run", *SHORT)
        assert status == 0
        for name in ("ΔN", "k12", "k13", "k23", "G"):
            assert re.search(rf"^ +{name} +-?\d+\.\d+\(\d+\)", out, re.MULTILINE)
        assert "Simulated" in out
        again = json.loads(cli("analyze", "latest", "--json")[1])
        assert again["G"] == json.loads(stored[1].stdout)["G"]

    def test_it_is_listed(self, stored, cli):
        (run,) = json.loads(cli("runs", "--store", stored[0], "--json")[1])
        differences = json.loads(stored[1].stdout)["torque_difference"]["n"]
        assert (run["mode"], run["status"], run["dwells"]) == ("servo", "success", differences + 2)

    def test_databroker_opens_it(self, stored):
        store, done = stored
        db = open_store(store)
        assert list(db[-1].table()["position"][:2]) == ["ccw", "cw"]
        assert len(db[-1].table("frames")) == pytest.approx(2 * 3600 * 25, rel=0.15)
        assert analyze(load_run(db[-1])).G.value == json.loads(done.stdout)["G"]["value"]

    def test_every_document_passes_its_schema(self, stored):
        for documents in (
            Store(stored[0]).documents("latest"),
            open_store(stored[0])[-1].documents(),
        ):
            names = set()
            for name, doc in documents:
                schema_validators[DocumentNames(name)].validate(json.loads(json.dumps(dict(doc))))
                names.add(name.removesuffix("_page"))
            assert names >= {"start", "descriptor", "event", "stream_datum", "stop"}

    def test_the_start_document_says_how_it_was_made(self, stored):
        start = Store(stored[0]).find("latest").start
        assert (start["format_version"], start["seed"], start["bench"]) == (3, 7, "twin")
        assert start["plan_args"] == {"mode": "servo", "duration": 7200}
        assert start["config"]["schedule"]["swings"] == 2
        assert start["software"].keys() == {"version", "commit"}
        assert "3458A" in start["instruments"]["voltmeter1"]

    def test_an_unknown_run_is_refused(self, stored, cli):
        status, out, err = cli("analyze", "ffffffffff", "--store", stored[0])
        assert (status, out, err.count("\n")) == (2, "", 1)
        assert "`bigg runs`" in err


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (("--set", "servo.kpp=1"), "the nearest is servo.kp"),
        (("--set", "pendulum.inertia=-1"), "pendulum.inertia"),
        (("--set", "twin.noise=nan"), "twin.noise"),
        (("--duration", "3h"), "gradient blocks"),
        (("--duration", "soon"), "not a duration"),
        (("--set", "servo.kd=0"), "unstable"),
        (("--store", "file/store"), "cannot write"),
    ],
)
def test_bad_input_gets_one_sentence_before_anything_moves(cli, tmp_path, arguments, named):
    (tmp_path / "file").touch()
    status, out, err = cli("run", *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert named in err
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_the_printed_configuration_loads_as_itself(cli, tmp_path):
    status, out, _ = cli("config", "--set", "schedule.dwell=20 min")
    assert (status, tomllib.loads(out)["schedule"]["dwell"]) == (0, 1200)
    (tmp_path / "saved.toml").write_text(out, encoding="utf-8")
    expected = load_config(settings={"schedule.dwell": 1200})
    assert load_config("saved.toml").model_dump() == expected.model_dump()


def test_help_loads_none_of_the_heavy_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "bigg", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pydantic", "bluesky", "tiled"}


def test_an_audit_replaces_no_file_of_someone_else(cli, tmp_path):
    (tmp_path / "lab.toml").write_text("actuator.bias = 28")
    status, _, err = cli("audit", "--out", "lab.toml")
    assert status == 2 and "--force" in err
    assert (tmp_path / "lab.toml").read_text() == "actuator.bias = 28"
    assert not (tmp_path / "bigg-data").exists()
