"""The queue server's manager, made to check each procedure's values when it is queued."""

import os
import sys
import uuid
from contextlib import suppress
from functools import partial
from typing import Any

from bluesky_queueserver import validate_plan
from bluesky_queueserver.manager import manager, start_manager

from bigg.core.errors import BiggError
from bigg.plans.wrapper import procedures
from bigg.queueing.server import REDIS_ADDRESS
from bigg.session.rehearsal import rehearse, settings_for
from bigg.shell.names import config_from_environment


def validate_item(item: dict[str, Any], **allowed: Any) -> tuple[bool, str]:
    """Check an item as the server does, and then as its procedure would.

    The item is also given a `launch` of its own. The server renames an item that it puts back into
    the queue, and by this the worker still finds the run to resume.
    """
    is_valid, problem = validate_plan(item, **allowed)
    if not is_valid:
        return False, problem
    options = dict(item.get("kwargs", {}))
    try:
        config = config_from_environment()
        if plan := procedures(config.procedures).get(item["name"]):
            launch = options.pop("launch", "") or str(uuid.uuid4())
            config = settings_for(config, options.pop("set", None) or {})
            rehearse(config, plan, *item.get("args", ()), **options)
            item["kwargs"] = {**item.get("kwargs", {}), "launch": launch}
    except BiggError as error:
        return False, str(error)
    return True, ""


class Manager(manager.RunEngineManager):
    """Prepares itself in its own process, which inherits nothing unless it is forked."""

    def __init__(self, *, config: dict[str, Any], **options: Any) -> None:
        # It holds the password, which an argument would show to every user and write to the log.
        super().__init__(config=config | {"redis_addr": os.environ[REDIS_ADDRESS]}, **options)

    def run(self) -> None:
        # The first check loads the twin, which takes longer than a client waits for an answer.
        with suppress(BiggError):  # The worker will report it.
            config = config_from_environment()
            rehearse(config, procedures(config.procedures)["g_run"])
        manager.validate_plan = validate_item  # The server has no setting for a check of one's own.
        super().run()


if __name__ == "__main__":
    watchdog = partial(start_manager.WatchdogProcess, cls_run_engine_manager=Manager)
    start_manager.WatchdogProcess = watchdog
    sys.exit(start_manager.start_manager())
