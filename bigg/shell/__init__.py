"""The IPython session. In any IPython or Jupyter, `%load_ext bigg.shell` sets it up."""

from typing import Any


def load_ipython_extension(ipython: Any) -> None:
    """Open the bench of $BIGG_CONFIG (default: the twin), on the store $BIGG_STORE."""
    from bigg.shell.ipython import equip
    from bigg.shell.names import config_from_environment

    equip(ipython, config_from_environment())
