"""Makes `format-N.tar.xz` in the current folder, when it is run under the release of format N.

That holds a small store, the envelopes of its blind runs, and what the release made of them.
"""

import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

from bluesky.plans import count

from bigg import Session, load_config, open_store
from bigg.core.streams import FORMAT_VERSION
from bigg.plans import g_run

BRIEF = {
    "servo.frame_time": 0.6,
    "servo.frames_per_tick": 1,
    "schedule.dwell": "13min",
    "schedule.swings": 1,
    "swing.periods": 1.5,
    "burst.samples": 100,
    "burst.interval": 0.00016,
}
SLOW_LOOP = {"frame_time": 2.4, "kp": 0.3, "kd": 5, "ki": 0.01, "kii": 1e-4, "output_filter": 0.08}
FREE = BRIEF | {"schedule.dwell": "7min"} | {f"servo.{key}": SLOW_LOOP[key] for key in SLOW_LOOP}
BLIND = {"blinding.enabled": True}


def bigg(*arguments):
    command = [sys.executable, "-m", "bigg", *arguments, "--json"]
    return json.loads(subprocess.check_output(command))


def campaign(settings, mode, duration, seed, killed_at_s=None):
    """Store a campaign. A copy of a store that is being written is what a kill would leave."""
    with Session(load_config(settings=settings), seed=seed) as session:
        if killed_at_s:
            world, runs = session.bench.simulation.world, session.store.streams_root
            world.set_alarm(killed_at_s, lambda: shutil.copytree(runs, "killed"))
        (uid,) = session.RE(g_run(session.bench, mode, duration, note=f"Seed {seed}, 20 °C"))
    if killed_at_s:
        shutil.rmtree(runs)
        shutil.move("killed", runs)
    return uid


def main():
    os.environ["BIGG_ENVELOPES"] = "envelopes"
    names = {}
    troubled = BRIEF | {"twin.faults": [{"kind": "lost_beam", "at": "45min", "duration": 60}]}
    names["resumed"] = campaign(troubled | BLIND, "servo", "150min", 1, killed_at_s=5400)
    bigg("resume")
    names["killed"] = campaign(FREE, "cavendish", "70min", 2, killed_at_s=2700)
    with Session(load_config(settings=FREE), seed=3) as session:
        (names["count"],) = session.RE(count([session.bench.thermometers], 3))
    if FORMAT_VERSION >= 2:
        lab = {"devices.level": {"factory": "ophyd:Signal", "options": {"value": 1.5}}}
        lab |= {"switches": [{"key": "schedule.move", "values": [45, 60]}]}
        named = BLIND | {"blinding.envelope": "opened"}
        names["opened"] = campaign(FREE | lab | named, "cavendish", "75min", 4)
        bigg("unblind", names["opened"], "--yes")
        bigg("note", names["resumed"], "Tür offen")
        bigg("note", names["resumed"], "A lorry", "--from", "140min", "--to", "141min", "--bad")
        bigg("note", names["killed"], "A mistake", "--bad")
        bigg("note", names["killed"], "It was the other run.", "--good")
    bigg("export", names["killed"], "--out", "outside")  # To pass for a laboratory's real data.
    Path("outside/run.json").unlink()
    Path("outside/SHA256SUMS").unlink(missing_ok=True)
    settings = Path("outside/run.toml")
    settings.write_text(settings.read_text().replace('bench = "twin"', ""))
    names["imported"] = bigg("import", "outside", "--set", "blinding.enabled=true")["uid"]
    assert len(open_store()[names["count"]].table()) == 3  # Leaves that release's catalog.
    shutil.rmtree("bigg-data/plots", ignore_errors=True)

    shutil.copytree("envelopes", "sealed")
    campaigns = {name: uid for name, uid in names.items() if name != "count"}
    released = {"uids": names, "runs": bigg("runs")}
    released["results"] = {name: bigg("analyze", uid) for name, uid in campaigns.items()}
    released["unblinded"] = {}
    for name in ("resumed", "imported"):
        bigg("unblind", names[name], "--yes")
        released["unblinded"][name] = bigg("analyze", names[name])
    Path("released.json").write_text(json.dumps(released))


if __name__ == "__main__":
    main()
    with tarfile.open(f"format-{FORMAT_VERSION}.tar.xz", "w:xz") as packed:
        packed.add("bigg-data")
        packed.add("sealed", "envelopes")
        packed.add("released.json")
