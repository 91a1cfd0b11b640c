"""An archive gives the same result by itself, and moves runs without loss."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import bagit
import pytest

from bigg import open_store, trends
from bigg.core import streams
from bigg.store import Store
from bigg.store.transfer import archive, importing

RECIPE = """
title = "Two campaigns"
[[runs]]
run = "1"
exclude = "3"
refit = true
[[runs]]
run = "cavendish-folder"
[[certificates]]
id = "B-17"
of = "bridge"
date = 2020-03-02
value = 1e-4
u = 2e-6
"""


def analysed(cli, *arguments):
    status, printed, said = cli("analyze", *arguments, "--json")
    assert status == 0, said
    return json.loads(printed)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".lock"}


def test_a_recipes_archive_is_a_valid_bag_that_gives_every_digit(cli, folder, tmp_path):
    cli("run", "--mode", "cavendish", "--duration", "3h", "--seed", "2")
    cli("export", "2", "--out", "cavendish-folder")
    cli("note", "1", "lorry", "--from", "3h", "--to", "3.1h", "--bad")
    (tmp_path / "recipe.toml").write_text(RECIPE)
    expected = analysed(cli, "recipe.toml")
    assert cli("archive", "recipe.toml", "--out", "bag")[0] == 0
    for name in ("bigg-data", "cavendish-folder"):
        shutil.rmtree(tmp_path / name)
    bag = (tmp_path / "bag").rename(tmp_path / "moved")
    found = analysed(cli, "moved")
    for key in ("G", "budget", "warnings", "checksums"):
        assert found[key] == expected[key]
    assert cli("report", "moved")[0] == 0
    bagit.Bag(str(bag)).validate()
    assert "B-17" in (bag / "data" / "recipe.toml").read_text()


def test_every_column_is_described(cli, folder, tmp_path):
    cli("archive", "latest", "--out", "bag")
    text = (tmp_path / "bag" / "data" / "README.txt").read_text(encoding="utf-8")
    parts = {part.partition(":")[0]: part for part in text.split("\n\n")}
    columns = {name: dtype.names for name, dtype in streams.file_streams(16).items()}
    columns |= {"primary": streams.PRIMARY_COLUMNS, "log": streams.LOG_COLUMNS}
    assert [(s, name) for s in columns for name in columns[s] if name not in parts[s]] == []
    assert "SIMULATED" in text


def test_importing_copies_every_byte_and_again_adds_only_notes(cli, folder, tmp_path):
    cli("archive", "latest", "--out", "first")
    assert cli("import", "first", "--store", "other")[0] == 0
    assert contents(tmp_path / "other" / "runs" / folder.name) == contents(folder)
    cli("note", "latest", "here")
    cli("note", "latest", "there", "--store", "other")
    cli("note", "--bench", "A new strip")
    cli("note", "--bench", "Pumped down", "--store", "other")
    cli("archive", "latest", "--out", "second")
    assert "held 1" in cli("import", "second", "--store", "other")[1]
    (run,) = Store("other").runs()
    assert [note.text for note in run.notes] == ["here", "there"]
    assert [note.text for note in Store("other").bench_notes()] == ["A new strip", "Pumped down"]
    assert "A new strip" in Path("second/data/README.txt").read_text(encoding="utf-8")
    assert [mark.text for mark in trends("second").marks if "strip" in mark.text] == ["A new strip"]


def test_blind_stays_blind_until_it_was_unblinded(cli, tmp_path, monkeypatch):
    cli("run", "--mode", "cavendish", "--duration", "3h", "--set", "blinding.enabled=true")
    (secret,) = (json.loads(x.read_text())["secret"] for x in tmp_path.glob("envelopes/*.json"))
    cli("archive", "latest", "--out", "blind")
    assert analysed(cli, "blind")["blinded"]
    cli("unblind", "latest", "--yes")
    true = analysed(cli, "latest")["G"]
    cli("archive", "latest", "--out", "open")
    for name in ("blind", "open"):
        files = (path for path in (tmp_path / name).rglob("*") if path.is_file())
        assert not any(secret.encode() in path.read_bytes() for path in files)

    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path / "another computer"))
    status, _, said = cli("analyze", "blind")
    assert status == 2 and "is blind" in said
    assert analysed(cli, "open")["G"] == true


@pytest.mark.parametrize("name", ["recipe.toml", "runs/*/ticks.npy", "../manifest-sha256.txt"])
def test_a_damaged_archive_is_analysed_with_a_warning_and_not_imported(cli, folder, tmp_path, name):
    cli("archive", "latest", "--out", "bag")
    (path,) = (tmp_path / "bag" / "data").glob(name)
    path.write_bytes(path.read_bytes()[:-9] if "toml" not in name else b"[[runs]]\nrun = 1\n")
    assert any("damaged" in each for each in analysed(cli, "bag")["warnings"])
    assert cli("import", "bag", "--store", "other")[0] == 2
    assert not Store("other").runs()


def test_a_running_run_and_a_used_folder_are_refused(cli, store, campaign, tmp_path):
    def try_to(*_):
        refusals.append(cli("archive", "latest", "--out", "bag", "--store", store.root)[2])

    refusals = []
    campaign.run(1, after=try_to)
    (tmp_path / "bag").mkdir()
    (tmp_path / "bag" / "thesis.txt").write_text("mine")
    try_to()
    assert "still running" in refusals[0] and "exists already" in refusals[1]
    assert (tmp_path / "bag" / "thesis.txt").read_text() == "mine"


def test_a_bag_stays_valid_whatever_its_names_and_whoever_opens_it(cli, store, campaign, tmp_path):
    campaign.run(1)
    names = ["5%.csv", "a%0Ab", "a%25b", "$HOME", "back\\slash", "two\nlines", "space "]
    archive.write_archive(store.runs(), tmp_path / "bag", dict.fromkeys(names, b"1"), [])
    assert len(open_store("bag/data")[-1].table()) == 1
    for arguments in (["note", "latest", "late"], ["import", "bag"]):
        status, _, said = cli(*arguments, "--store", "bag/data")
        assert status == 2 and "never changed" in said
    bagit.Bag("bag").validate()
    subprocess.run(["sha256sum", "--quiet", "-c", "manifest-sha256.txt"], cwd="bag", check=True)
    assert "%" not in Path("bag/manifest-sha256.txt").read_text()  # RFC 8493 would have it encoded.


def test_nothing_shows_before_it_is_whole_and_synced(cli, store, campaign, clean, monkeypatch):
    """So a kill at any moment leaves nothing in the way of the next try."""
    campaign.run(1)
    synced_while_hidden = set()

    def fsync(descriptor):
        path = Path(os.readlink(f"/proc/self/fd/{descriptor}"))
        if not list(Path().glob(result)):
            synced_while_hidden.add(path.stat().st_ino)

    monkeypatch.setattr(os, "fsync", fsync)
    for result, write in {
        "bag/*": lambda: cli("archive", "latest", "--out", "bag", "--store", store.root),
        "copied/runs/[!.]*": lambda: cli("import", "bag", "--store", "copied"),
        "imported/runs/[!.]*": lambda: importing.import_run(Store("imported"), clean, "test"),
    }.items():
        write()
        paths = [*Path().glob(result), *Path().glob(f"{result}/**/*")]
        assert len(paths) > 5 and {path.stat().st_ino for path in paths} <= synced_while_hidden
