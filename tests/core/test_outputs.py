import os

import pytest

from bigg.core.config import load_config
from bigg.core.config.render import to_toml, write_settings
from bigg.core.errors import InputError
from bigg.core.outputs import Output, write_whole


def test_an_output_replaces_only_its_own_unchanged_kind(tmp_path):
    path = tmp_path / "out.txt"
    Output(path, "report").write("first Δ")
    Output(path, "report").write("second Δ")
    with pytest.raises(InputError, match="--force"):
        Output(path, "forecast")
    path.write_text("my own words")
    with pytest.raises(InputError, match="--force"):
        Output(path, "report")
    assert path.read_text() == "my own words"
    Output(path, "report", force=True).write("third Δ")
    assert path.read_bytes() == "third Δ".encode()


def test_a_file_that_appears_during_the_work_is_kept(tmp_path):
    output = Output(tmp_path / "out.txt", "report")
    output.path.write_text("my own words")
    with pytest.raises(InputError, match="--force"):
        output.write("result")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["my own words"]


@pytest.mark.parametrize("is_folder", [False, True])
def test_a_failure_leaves_nothing(tmp_path, is_folder):
    output = Output(tmp_path / "out", "export", is_folder=is_folder)
    with pytest.raises(KeyboardInterrupt), output.draft() as draft:
        (draft / "part" if is_folder else draft).write_text("half")
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_a_folder_is_synced_before_it_gets_its_name_and_is_never_replaced(tmp_path, monkeypatch):
    folder, synced = tmp_path / "out", []
    monkeypatch.setattr(
        os, "fsync", lambda fd: synced.append((os.fstat(fd).st_ino, folder.exists()))
    )
    with Output(folder, "export", is_folder=True).draft() as draft:
        (draft / "ticks.csv").write_text("1")
    inodes = [path.stat().st_ino for path in (folder / "ticks.csv", folder, tmp_path)]
    assert synced == list(zip(inodes, [False, False, True], strict=True))
    with pytest.raises(InputError, match="empty folder"):
        Output(folder, "export", force=True, is_folder=True)


def test_a_secret_is_for_its_owner_alone(tmp_path):
    write_whole(tmp_path / "key", "secret", is_secret=True)
    assert (tmp_path / "key").stat().st_mode & 0o777 == 0o600


def test_written_settings_keep_their_alerts_and_are_then_private(tmp_path):
    path = tmp_path / "lab.toml"
    write_settings(Output(path, "settings"), load_config())
    path.chmod(0o644)
    alerts = {"urls": ["json://localhost/a", "json://localhost/b"], "heartbeat": "http://localhost"}
    config = load_config(settings={"alerts": alerts})
    write_settings(Output(path, "settings"), config)
    assert load_config(path) == config
    assert path.stat().st_mode & 0o777 == 0o600
    assert "localhost/a" not in to_toml(config)
