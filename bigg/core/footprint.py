"""How much a campaign stores."""

from bigg.core import streams
from bigg.core.config import Config

TWIN_KEEPS_EVERY = 100  # The twin samples, fits and stores the bursts of one tick in this many.


def stored_bytes(config: Config, duration_s: float) -> float:
    """Return the size of the stream files, counting the bridge as if it never rested."""
    burst = streams.bursts_dtype(config.burst.samples).itemsize
    tick = streams.TICKS.itemsize + burst / (TWIN_KEEPS_EVERY if config.bench == "twin" else 1)
    return duration_s * (
        streams.FRAMES.itemsize / config.servo.frame_time
        + tick / config.tick_s
        + streams.BRIDGE.itemsize / config.bridge.integration_time
        + streams.ENVIRONMENT.itemsize / config.look_s
    )
