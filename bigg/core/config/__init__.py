"""The configuration: its keys and defaults, and how it is read and printed."""

from bigg.core.config.load import Settings, Stated, load_config, revise, validate
from bigg.core.config.model import Config

__all__ = ["Config", "Settings", "Stated", "load_config", "revise", "validate"]
