"""Which recovery belongs to which fault."""

from types import SimpleNamespace

import pandas as pd

from bigg.analysis.report.faults import faults_of


def test_a_fault_ends_with_its_own_source_or_with_a_new_process():
    rows = [
        (10, "fault", "gauge"),
        (20, "fault", "pendulum"),
        (21, "fault", "dac"),
        (30, "recovery", "dac, pendulum"),
        (40, "resume", "engine"),
        (50, "recovery", "gauge"),
        (60, "fault", "bridge"),
        (70, "interruption", "run"),
        (80, "resume", "run"),
        (90, "fault", "dac"),
        (95, "recovery", "gauge"),
    ]
    log = pd.DataFrame(rows, columns=["time_s", "kind", "source"]).assign(message="")
    faults = faults_of(SimpleNamespace(log=log))
    assert [each.recovered_s for each in faults] == [50, 30, 30, 80, 80, None]
