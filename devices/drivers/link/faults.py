"""The ways in which talking to an instrument can fail."""

from bigg.core.errors import Fault


class Unreachable(Fault):
    """The connection could not be made, or broke."""


class NoReply(Fault):
    """The reply did not come, or not whole, in time."""


class BadReply(Fault):
    """The reply makes no sense."""


class InstrumentFault(Fault):
    """The instrument reports an error, or is not set as it should be.

    Parameters
    ----------
    source
        The instrument's section in the configuration, which is its driver's `name`.
    problem
        What is wrong and what to do about it, worded to follow that name.

    Examples
    --------
    >>> print(InstrumentFault("dac", "an output is off; was its power cut?"))
    dac: an output is off; was its power cut?
    """


class Overload(Fault):
    """The input is beyond the instrument's range, or open."""
