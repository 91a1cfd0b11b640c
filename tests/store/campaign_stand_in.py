"""A campaign whose every value follows from its time. As a script, it runs until it is killed."""

import sys

import numpy as np
from bluesky import RunEngine
from bluesky import plan_stubs as bps
from numpy.lib.recfunctions import repack_fields
from ophyd import Signal

import bigg.store.store
from bigg.core import streams
from bigg.core.config import Config
from bigg.core.streamfile.writer import StreamWriter
from bigg.devices.runtime.flyer import StreamFlyer
from bigg.plans.support.messages import declare, publish
from bigg.store import Store

# Each column costs a catalog several requests.
TICKS = repack_fields(streams.TICKS[["time_s", "torque_Nm", "v1_V", "flags"]])
DTYPES = {"frames": streams.FRAMES, "ticks": TICKS, "commands": streams.COMMANDS}
DTYPES |= {"environment": streams.ENVIRONMENT}
PER_DWELL = {"frames": 30, "ticks": 10, "commands": 1, "environment": 0}


def rows(stream, first, last):
    """Return the rows of dwells `first` to `last`, each of which lasts a second."""
    n = PER_DWELL[stream]
    made = np.zeros((last - first) * n, DTYPES[stream])
    made["time_s"] = np.arange(first * n, last * n) / n
    if "angle_rad" in made.dtype.names:
        made["angle_rad"] = made["time_s"] / 7
    return made


class Campaign:
    def __init__(self, store, real_time=False):
        self.store = store
        self.writer = store.writer(real_time)
        self.engine = RunEngine(context_managers=[])
        self.engine.subscribe(self.writer)
        self.emitted = []
        self.engine.subscribe(lambda name, doc: self.emitted.append((name, doc)))
        self.files = {}
        self.flyers = [
            StreamFlyer(name, dtype, lambda name=name: self.files[name].flush())
            for name, dtype in DTYPES.items()
        ]

    def run(self, dwells, first=0, after=lambda dwell: None, **start):
        """Store a run, calling `after` as each dwell is done, and return its uid."""
        start = {"plan_name": "g_run", "mode": "servo", "config": Config().recorded(), **start}
        start["format_version"] = streams.FORMAT_VERSION
        self.engine.md["scan_id"] = self.store.next_scan_id() - 1
        return self.engine(self._plan(range(first, first + dwells), after, start))[0]

    def _plan(self, dwells, after, start):
        folder = self.store.streams_root / (yield from bps.open_run(start))
        for flyer in self.flyers:
            flyer.folder = folder
            self.files[flyer.name] = StreamWriter(folder, flyer.name, flyer.dtype, sync_s=None)
        yield from declare(self.flyers)
        values = {"start_s": 0.5, "end_s": 0.5, "position": "cw", "mode": "servo", "v1_V": 0.5}
        signals = [Signal(name=name, value=value) for name, value in values.items()]
        for dwell in dwells:
            for name, file in self.files.items():
                made = rows(name, dwell, dwell + 1)
                if name == "commands":
                    made["frame"] = (dwell - dwells.start) * PER_DWELL["frames"]
                file.append(made)
            # A whole number first and fractions after, and a NaN: tables must take both.
            volts = [1, np.nan, 2.5][dwell % 3]
            now = [float(dwell), dwell + 0.9, ["ccw", "cw"][dwell % 2], "servo", volts]
            for signal, value in zip(signals, now, strict=True):
                signal.put(value)
            yield from bps.trigger_and_read(signals)
            after(dwell)
            if dwell % 3 == 1:
                yield from publish(self.flyers)
                yield from publish(self.flyers)
        yield from publish(self.flyers)
        for file in self.files.values():
            file.close()
        yield from bps.close_run()


if __name__ == "__main__":
    location, hang_after = sys.argv[1], int(sys.argv[2])

    def report(dwell):
        print(dwell + 1, flush=True)
        if dwell + 1 == hang_after:
            sys.stdin.readline()

    # A server gets the run only from whoever reads the store.
    bigg.store.store.shared_feeder = lambda *_: None
    Campaign(Store(location), real_time=True).run(10**6, after=report)
