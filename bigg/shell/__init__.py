"""The IPython session. In any IPython or Jupyter, `%load_ext bigg.shell` sets it up."""

from typing import Any


def load_ipython_extension(ipython: Any) -> None:
    """Open the bench of $BIGG_CONFIG (default: the twin), on the store $BIGG_STORE."""
    from bigg.shell.names import config_from_environment

    config = config_from_environment()  # A mistake in it need not wait for the imports.

    from bigg.shell.ipython import equip

    equip(ipython, config)
