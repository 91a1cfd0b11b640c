"""Which recovery belongs to which fault."""

import math

import pandas as pd

from bigg.analysis.reduction.spans import logged_faults


def faults_in(*rows):
    log = pd.DataFrame(rows, columns=["time_s", "kind", "source", "code"]).assign(message="")
    return [(x.sources, x.from_s, x.to_s) for x in logged_faults(log, look_s=15)]


def test_a_fault_ends_with_its_own_source_or_with_a_new_process():
    assert faults_in(
        (100, "fault", "gauge", ""),
        (200, "fault", "pendulum", ""),
        (201, "fault", "dac", ""),
        (300, "recovery", "dac, pendulum", "set_up_again"),
        (400, "resume", "engine", ""),
        (500, "recovery", "gauge", ""),
        (600, "fault", "bridge", ""),
        (610, "interruption", "run", ""),
        (800, "resume", "run", ""),
        (900, "fault", "dac", ""),
        (950, "recovery", "gauge", ""),
    ) == [
        ("gauge", 85, 500),
        ("pendulum and dac", 185, 300),
        ("bridge", 585, 800),
        ("run", 610, 800),
        ("dac", 885, math.inf),
    ]


def test_of_two_sensors_that_fail_together_the_later_recovery_counts():
    assert faults_in(
        (100, "fault", "gauge", ""),
        (102, "fault", "thermometers", ""),
        (200, "recovery", "thermometers", ""),
        (900, "recovery", "gauge", ""),
    ) == [("gauge and thermometers", 85, 900)]
