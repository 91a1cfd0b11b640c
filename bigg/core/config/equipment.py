"""Which of the instruments a bench has."""

from bigg.core.config.instruments import ALWAYS, DRIVE
from bigg.core.config.model import Config


def is_fitted(config: Config, name: str) -> bool:
    """Tell whether an instrument has an address or a driver of its own. The twin has them all."""
    settings = getattr(config, name)
    if name == "thermometers" and not settings.sensors:
        return False
    return config.bench == "twin" or bool((settings.address or "").strip() or settings.driver)


def has_drive(config: Config) -> bool:
    """False for a Cavendish-only bench: an angle readout, a carousel, and none of `DRIVE`."""
    is_complete = all(is_fitted(config, name) for name in ALWAYS)
    return not is_complete or any(is_fitted(config, name) for name in DRIVE)


def is_missing(config: Config, name: str) -> bool:
    """Tell whether the bench needs an instrument that is not fitted."""
    is_wanted = name in DRIVE or (name == "thermometers" and bool(config.thermometers.sensors))
    return (name in ALWAYS or (is_wanted and has_drive(config))) and not is_fitted(config, name)
