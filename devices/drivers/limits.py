"""The limit that every DAC keeps."""

from bigg.core.errors import InterlockError
from bigg.servo.state import DAC_SPAN_V


def check_modulation(u1_V: float, u2_V: float) -> None:
    """Refuse values that would overdrive a generator, or are no numbers.

    Parameters
    ----------
    u1_V, u2_V
        What the DAC is about to put on the two modulation inputs.

    Examples
    --------
    >>> check_modulation(-5.0, 2.5)
    >>> check_modulation(6.0, 0.0)
    Traceback (most recent call last):
    bigg.core.errors.InterlockError: The DAC stays within ±5 V, and was asked for 6 V and 0 V
    """
    if not (abs(u1_V) <= DAC_SPAN_V and abs(u2_V) <= DAC_SPAN_V):
        raise InterlockError(
            f"The DAC stays within ±{DAC_SPAN_V:g} V, and was asked for {u1_V:g} V and {u2_V:g} V"
        )
