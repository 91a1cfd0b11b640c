"""`bigg check --transcript` records a laboratory's problem, and `--play` has it again elsewhere."""

import json
import socket
import threading

import pytest

BROKEN = (
    'twin.faults=[{kind="timeout", instrument="bridge", at=0}, '
    '{kind="garbage", instrument="voltmeter2", at=0}, {kind="dropped", instrument="gauge", at=0}]'
)


def checks(result):
    return result[0], json.loads(result[1])["checks"]


@pytest.fixture
def recorded(cli, tmp_path):
    return checks(cli("check", "--json", "--set", BROKEN, "--transcript", "t.jsonl"))


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def test_a_transcript_gives_the_same_findings_without_the_instruments(cli, recorded, monkeypatch):
    monkeypatch.setattr("pyvisa.ResourceManager.open_resource", None)
    failed = [each["name"] for each in recorded[1] if not each["ok"]]
    assert failed == ["voltmeter2", "bridge", "gauge"]
    assert checks(cli("check", "--json", "--play", "t.jsonl")) == recorded


def test_the_drivers_really_read_the_recorded_bytes(cli, recorded, tmp_path):
    edit(tmp_path / "t.jsonl", "+2.00000000E+01,", "+2.50000000E+01,")
    assert "298.15 K" in cli("check", "--play", "t.jsonl")[1]


def test_a_driver_that_says_something_else_is_told_so(cli, recorded, tmp_path):
    edit(tmp_path / "t.jsonl", "1SN?", "1XY?")
    found = {each["name"]: each for each in checks(cli("check", "--json", "--play", "t.jsonl"))[1]}
    assert found["carousel"]["problem"] == (
        "the driver sends '1SN?\\r', but the transcript has '1XY?\\r'"
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_it_survives_an_editor_and_a_torn_last_line(cli, recorded, tmp_path, encoding):
    path = tmp_path / "t.jsonl"
    path.write_text(path.read_text() + '\n{"utc": 1', encoding, newline="\r\n")
    assert checks(cli("check", "--json", "--play", "t.jsonl")) == recorded


def test_no_secret_is_recorded_and_no_code_is_run_from_one(cli, tmp_path):
    settings = "alerts.heartbeat=http://127.0.0.1:9/s3cret", "dac.driver=their_lab:Dac"
    cli("check", "--transcript", "t.jsonl", "--set", settings[0], "--set", settings[1])
    assert "s3cret" not in (tmp_path / "t.jsonl").read_text()
    status, out, err = cli("check", "--play", "t.jsonl")
    assert (status, "dac" in out) == (0, False)
    assert "--set dac.driver='their_lab:Dac'" in " ".join(err.split())


@pytest.mark.parametrize("text", ["bench = 'hardware'\n", '{"transcript": 2}\n', "[1]\n"])
def test_another_file_is_neither_played_nor_overwritten(cli, tmp_path, text):
    (tmp_path / "lab.toml").write_text(text)
    status, _, err = cli("check", "--play", "lab.toml")
    assert (status, "Line 1" in err) == (2, True)
    if "transcript" not in text:
        assert cli("check", "--transcript", "lab.toml")[0] == 2
        assert (tmp_path / "lab.toml").read_text() == text


def test_a_reply_with_the_wrong_terminator_is_on_record(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:

        def instrument():
            with server.accept()[0] as client:
                client.recv(99)
                client.sendall(b"Agilent,33511B\r")
                client.recv(99)

        threading.Thread(target=instrument, daemon=True).start()
        address = f"generator1.address=TCPIP0::127.0.0.1::{server.getsockname()[1]}::SOCKET"
        settings = "bench=emulated", address, "generator1.timeout=0.5"
        cli("check", "--transcript", "t.jsonl", *(x for each in settings for x in ("--set", each)))
    last = json.loads((tmp_path / "t.jsonl").read_text().splitlines()[-1])
    assert last["timeout"] == "Agilent,33511B\r"
