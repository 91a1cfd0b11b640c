"""What the shell and the queue server have in common."""

import json
import os
from typing import Any

from bigg.core.config import Config, load_config
from bigg.devices.bench import Bench
from bigg.devices.runtime.device import BenchDevice


def config_from_environment() -> Config:
    """Return the file $BIGG_CONFIG, revised by $BIGG_SETTINGS, a JSON list of KEY=VALUE."""
    settings = json.loads(os.environ.get("BIGG_SETTINGS") or "[]")
    return load_config(os.environ.get("BIGG_CONFIG") or None, settings)


def devices(bench: Bench) -> dict[str, Any]:
    """Return the devices by their own names, which is how magics and queued plans find them."""
    ours = {name: each for name, each in vars(bench).items() if isinstance(each, BenchDevice)}
    return {name: each for name, each in ours.items() if each is not bench.recorder} | bench.devices
