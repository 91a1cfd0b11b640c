"""The tests of `bigg audit`: each is a table [audit.NAME]."""

from bigg.core.config.base import Number, Section, Text


class AuditTest(Section):
    """One test. A table that has the name of a built-in test changes the keys that it gives."""

    enabled: bool = True
    """Whether the audit makes this test."""
    vary: Text | None = None
    """The device to modulate, or the setting to switch."""
    values: tuple[Number, Number] | None = None
    """The two values that it takes in turn."""
    power: Number | None = None
    """For a setting: the error of G goes as this power of it. Without one, it is only checked."""
    channel: Text | None = None
    """The sensor of what a device changes. Alone, the channel is only watched."""
    gradients: bool | None = None
    """Whether it is the gradients that may follow the channel, and not the torque."""
