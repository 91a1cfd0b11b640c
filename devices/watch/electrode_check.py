"""Detects an electrode that a stuck relay has cut off, from the torque that the lock takes."""

import math
from collections.abc import Callable

import numpy as np

from bigg.core.errors import Fault
from bigg.devices.runtime.device import Context

_LAST_TICKS = 50


class ElectrodeCheck:
    """The relays' contacts cannot be sensed. But without one electrode, the servo must command
    far more torque than it gets, and its filter takes the difference for an outside torque.

    `gravity_Nm` returns the nominal torque of the source masses where they now stand.
    """

    def __init__(self, context: Context, gravity_Nm: Callable[..., float]) -> None:
        self._context, self._runner, self._gravity_Nm = context, context.runner, gravity_Nm
        self._free_Nm = math.nan

    def remember_rest(self) -> None:
        """Note the outside torque that gravity does not explain, while the pendulum is free."""
        self._free_Nm = self.unexplained_Nm()

    def check_dwell(self, ticks: np.ndarray) -> None:
        """Raise `Fault` if that torque has changed much by the end of a dwell's ticks."""
        last, stiffness = ticks[-_LAST_TICKS:], self._context.loop.stiffness_Nm_rad
        outside_Nm = float(np.mean(last["angle_rad"] * stiffness - last["torque_Nm"]))
        self.check(outside_Nm - self._gravity_Nm() - self._free_Nm, "the dwell took")

    def check_swing(self) -> None:
        """The same after pumping. One electrode alone then pulls with a quarter of the reach."""
        outside_Nm = self._runner.state()["offset_rad"] * self._context.loop.stiffness_Nm_rad
        surplus_Nm = outside_Nm - self._gravity_Nm(ask=False) - self._free_Nm
        self.check(surplus_Nm, "pumping took", share=0.18)

    def check(self, surplus_Nm: float, what: str, share: float = 0.3) -> None:
        actuator, bridge_V = self._context.loop.actuator, self._context.config.bridge.voltage
        # The rest noted after a gradient swing still holds the pull of the bridge's own voltage.
        bridge_Nm = max(abs(actuator.k13_F_rad), abs(actuator.k23_F_rad)) * bridge_V**2 / 2
        if abs(surplus_Nm) > max(share * actuator.reach_Nm, 1.3 * bridge_Nm):
            raise Fault(
                "relays",
                f"{what} {abs(surplus_Nm) * 1e9:.0f} nN m more than it should; "
                "an electrode may be cut off by a stuck contact",
                "stuck_relay",
            )

    def unexplained_Nm(self) -> float:
        """Return the outside torque that the servo's filter sees, less that of the masses."""
        gravity_Nm, stiffness = self._gravity_Nm(), self._context.loop.stiffness_Nm_rad
        return float(self._runner.state()["offset_rad"] * stiffness - gravity_Nm)
