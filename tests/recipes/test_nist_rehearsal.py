"""examples/nist in short form: from a programme, through a kill, to an archive."""

import csv
import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from bigg.store import Store

EXAMPLE = Path(__file__).parents[2] / "examples" / "nist"
SETTINGS = [f"--set={x}" for x in ("twin.noise=0", "schedule.swings=2", "blinding.enabled=true")]
# The command, in a process that is killed when the fifth dwell of the last step has been stored.
KILLED = """
import os, signal
from bigg.cli import main
from bigg.store.writer import Writer

write, seen = Writer.__call__, []

def write_and_die(self, name, doc):
    write(self, name, doc)
    if name == "start":
        seen.append(0)
    seen[-1] += name == "event" and "position" in doc["data"]
    if seen[-1] == 5:
        os.kill(os.getpid(), signal.SIGKILL)

Writer.__call__ = write_and_die
main()
"""


def test_the_rehearsal_gives_the_true_G_and_its_archive_gives_it_again(cli, monkeypatch, tmp_path):
    def bigg(*arguments):
        status, output, errors = cli(*arguments, "--json")
        assert status == 0, errors
        return json.loads(output)

    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path / "envelopes"))
    shutil.copy(EXAMPLE / "recipe.toml", tmp_path)
    programme = (EXAMPLE / "programme.toml").read_text(encoding="utf-8")
    Path("programme.toml").write_text(programme.replace('"1d"', '"8h"'), encoding="utf-8")
    begin = ["run", "--program", "programme.toml", "--seed=1", *SETTINGS]
    for command in (begin, *[["resume"]] * 3):
        status, output, errors = cli(*command)
        assert status == 1 and "waits for an operator" in output + errors
    command = [sys.executable, "-c", KILLED, "resume"]
    killed = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert [run.status for run in Store().runs()] == ["success"] * 9 + ["interrupted"]
    assert [step["status"] for step in bigg("resume")["steps"]] == ["success"] * 10

    blind = bigg("analyze", "recipe.toml", "--out", "blind")
    assert blind["blinded"] and len(blind["uids"]) == 5

    bigg("unblind", "1", "--yes")
    final = bigg("analyze", "recipe.toml", "--out", "paper")
    assert not final["blinded"]
    assert final["G"]["value"] == pytest.approx(6.6743e-11, rel=1e-6, abs=0)
    assert final["laws"]["pressure_Pa"]["value"] == pytest.approx(2e-9, rel=0.01)
    assert [each["change"] for each in bigg("compare", "blind", "paper")["changes"]] == [
        "the unblinding"
    ]
    with open("paper/groups.csv", encoding="utf-8") as file:
        groups = [row["group"] for row in csv.DictReader(file)]
    assert groups == [f"{x} {y}" for x in ("copper", "sapphire") for y in ("servo", "cavendish")]

    bigg("archive", "recipe.toml", "--out", "archive")
    shutil.rmtree("bigg-data")
    shutil.rmtree("envelopes")
    again = bigg("analyze", "archive", "--store", "empty")
    assert (again["G"], again["dark"]) == (final["G"], final["dark"])
    assert again["checksums"] == final["checksums"]
