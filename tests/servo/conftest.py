import numpy as np
import pytest

from bigg.servo import Command
from bigg.servo.simulate import Simulation


@pytest.fixture
def locked():
    """Return a simulation that has locked at angle 0 and come to rest."""

    def make(loop, torque_Nm=0.0, wait_s=3000, **how):
        simulation = Simulation(loop, **how)
        simulation.command(command=Command.LOCK)
        simulation.run(wait_s, torque_Nm)
        return simulation

    return make


@pytest.fixture
def move(locked):
    """Return the times, angles and relative errors of the drive from the start of a 60 s move."""

    def run(loop, half_Nm=15.586e-9):
        trace = locked(loop, -half_Nm).run(
            1500, lambda t: -half_Nm * np.cos(np.pi * np.minimum(t / 60, 1))
        )
        error = np.abs(trace["torque_Nm"] + half_Nm) / (2 * half_Nm)
        return trace["time_s"] - trace["time_s"][0], trace["angle_rad"], error

    return run
