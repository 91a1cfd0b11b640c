"""The inputs of the uncertainty budget, the corrections, and blinding."""

from bigg.core.config.base import Section


class Budget(Section):
    """Inputs of the uncertainty budget."""


class Corrections(Section):
    """Corrections to the result."""


class Blinding(Section):
    """Hides G and the torques behind a secret factor until `bigg unblind`."""

    enabled: bool = False
    """Whether runs made with this configuration are blind."""
