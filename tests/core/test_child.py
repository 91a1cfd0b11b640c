"""The protocol of child processes, with a small service of its own."""

import os
import signal
from contextlib import closing

import pytest

from bigg.core.child import Child, ChildLost
from bigg.core.errors import InputError

SERVICE = """
import os, threading, time
from bigg.core.child import Service
from bigg.core.errors import InputError

class Trial(Service):
    is_stuck, hung_up = False, threading.Event()
    def is_working(self):
        return not self.is_stuck
    def on_hang_up(self):
        self.hung_up.set()
    def do(self, source):
        print("A library that prints garbles nothing.")
        return eval(source)
    def refuse(self):
        raise InputError("no")
"""


@pytest.fixture
def child(tmp_path, monkeypatch):
    (tmp_path / "trial.py").write_text(SERVICE)
    monkeypatch.syspath_prepend(tmp_path)
    with closing(Child("trial:Trial")) as child:
        yield child


def test_it_answers_through_signals_and_its_stdin_is_no_pipe(child):
    assert child.call("do", "os.path.samestat(os.fstat(0), os.stat(os.devnull))")
    os.kill(child.pid, signal.SIGINT)
    os.kill(child.pid, signal.SIGTERM)
    with pytest.raises(InputError, match=r"^no$"):
        child.call("refuse")
    assert child.call("do", "self.hung_up.wait()", is_given_up=lambda: True)
    with pytest.raises(ChildLost, match="died with status 0"):
        child.call("do", "1")


def test_a_long_call_is_told_from_a_hang(child):
    child.call("do", "0")
    assert child.call("do", "time.sleep(2.5) or 7", silence_s=2) == 7
    with pytest.raises(ChildLost, match="hung"):
        child.call("do", "setattr(self, 'is_stuck', True) or time.sleep(60)", silence_s=0.5)
    assert not child.is_alive
