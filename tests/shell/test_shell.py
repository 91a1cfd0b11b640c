"""A real IPython, on a pseudo-terminal. tests/test_notebook.py has it as a Jupyter kernel."""

import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pexpect
import pytest

ROOT = Path(__file__).parents[2]
ESCAPE = r"\x1b\[[0-9;?]*[ a-zA-Z]q?"


class Terminal:
    def __init__(self, command, folder, environment):
        settings = {"TERM": "xterm", "PROMPT_TOOLKIT_NO_CPR": "1"}
        self.process = pexpect.spawn(
            command,
            cwd=folder,
            env=environment | settings,
            encoding="utf-8",
            timeout=600,
            dimensions=(50, 100),
        )
        self.cell = 0

    def output(self):
        """Wait for the next prompt, and return what came before it."""
        self.cell += 1
        self.process.expect(rf"In \[(?:{ESCAPE})*{self.cell}(?:{ESCAPE})*\]")
        text = re.sub(ESCAPE, "", self.process.before)
        assert "Traceback" not in text and "Error" not in text and "failed" not in text, text
        return text

    def type(self, line):
        self.process.send(f"\x1b[200~{line}\x1b[201~\r")  # As pasted: one redraw.

    def enter(self, line):
        self.type(line)
        return self.output()

    def value(self, expression):
        return re.search(r"@@(.*)@@", self.enter(f"print('@' * 2 + str({expression}) + '@' * 2)"))[
            1
        ]


@pytest.fixture
def terminal(tmp_path, environment):
    terminal = Terminal(f"{sys.executable} -m bigg shell --seed 1", tmp_path, environment)
    yield terminal
    terminal.process.close(force=True)


def test_the_tutorial_and_then_ctrl_c(terminal, tmp_path):
    assert "simulated twin" in terminal.output()
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    lines = "".join(re.findall(r"```ipython\n(.*?)```", page, re.DOTALL)).splitlines()
    said = {line: terminal.enter(line) for line in lines}
    assert "state parked" in said["bench"]
    assert re.search(r"carousel +0.0 +-50.0 +50.0", said["%wa"])
    assert "servo_torque" in said["db[-1].table()"]
    assert "angle_deg=-18.8" in said['summarize_plan(g_run(bench, duration="8h"))']
    assert "G so far" in said['RE(g_run(bench, duration="8h"))']
    assert "Uncertainty of G" in said["result"]
    assert abs(float(terminal.value("(result.G.value - 6.6743e-11) / result.G.u_a"))) < 4
    assert terminal.value("live.running.result.G == result.G") == "True"
    assert terminal.value("[db[n].start['plan_name'] for n in (1, 2)]") == "['count', 'scan']"
    assert (tmp_path / "bigg-data" / "plots" / "live.png").stat().st_size > 10_000

    terminal.enter("%mov carousel -7")
    assert terminal.value("carousel.position") == "-7.0"
    assert "turns only within" in terminal.enter("%mov carousel 700")

    # The twin would be through its dwell before a key is pressed, so it waits there for a pause.
    (tmp_path / "slow.py").write_text(
        "import time\n"
        "advance, pauses = bench.clock.advance, guard.interruptions\n"
        "def dawdle(time_s):\n"
        "    if 'dwell 2' in bench.recorder.activity.get() and guard.interruptions == pauses:\n"
        "        print('in the second dwell')\n"
        "        while guard.interruptions == pauses:\n"
        "            time.sleep(0.05)\n"
        "    advance(time_s)\n"
        "bench.clock.advance = dawdle\n"
    )
    terminal.enter("%run -i slow.py")
    terminal.type('RE(g_run(bench, duration="4h", set={"schedule.swings": 2}))')
    terminal.process.expect("in the second dwell")
    while True:
        terminal.process.sendintr()
        if terminal.process.expect(["'deferred pause' has", "'hard pause' has"]):
            break
        time.sleep(0.3)
    assert "RE.resume()" in terminal.output()
    assert terminal.value("(RE.state, servo.locked.get())") == "('paused', True)"
    terminal.enter("bench.jobs.submit(0, lambda: bench.jobs.sleep(600)).wait()")
    assert terminal.value("(guard.state.get(), servo.locked.get())") == "('held', True)"
    assert "has ended: success" in terminal.enter("RE.resume()")
    assert terminal.value("bool(verify(db[-1]))") == "True"

    terminal.type("exit")
    terminal.process.expect(pexpect.EOF)
    assert terminal.process.wait() == 0


def test_a_bad_setting_is_refused_before_ipython_starts(cli):
    status, _, errors = cli("shell", "--set", "servo.kpp=1")
    assert status == 2
    assert "servo.kp" in errors


def test_a_copy_of_the_profile_loads_the_extension_and_stops_if_that_fails(tmp_path, environment):
    shutil.copytree(ROOT / "profile", tmp_path / "profile_lab")
    (tmp_path / "lab.toml").write_text("servo.kpp = 1.25")
    command = [sys.executable, "-m", "IPython", "--profile-dir=profile_lab", "-c", "print(6 * 7)"]
    environment["BIGG_CONFIG"] = "lab.toml"
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode and "42" not in done.stdout.split()
    assert "the nearest is servo.kp" in done.stdout + done.stderr
