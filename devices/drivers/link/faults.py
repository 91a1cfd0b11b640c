"""The ways in which talking to an instrument can fail."""

from bigg.core.errors import Fault


class Unreachable(Fault):
    """The connection could not be made, or broke."""

    code = "unreachable"


class NoReply(Fault):
    """The reply did not come, or not whole, in time."""

    code = "no_reply"


class BadReply(Fault):
    """The reply makes no sense."""

    code = "bad_reply"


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

    code = "wrong_state"


class Complaint(InstrumentFault):
    """It quotes the instrument's own error, which asking for it may have cleared."""

    code = "complaint"


class Overload(Fault):
    """The input is beyond the instrument's range, or open."""

    code = "overload"
