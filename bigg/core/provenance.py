"""Which software made a run."""

import json
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

_CHECKOUT = Path(__file__).parents[2]


@cache
def software() -> dict[str, str]:
    """Return the package's version, and its commit where that can be known."""
    distribution = metadata.distribution("bigg-torsion")
    origin = json.loads(distribution.read_text("direct_url.json") or "{}")
    commit = origin.get("vcs_info", {}).get("commit_id", "unknown")
    if (_CHECKOUT / ".git").exists():
        with suppress(OSError, subprocess.TimeoutExpired):
            changes = _git("status", "--porcelain", "--untracked-files=no")
            commit = (_git("rev-parse", "HEAD") or commit) + ("-dirty" if changes else "")
    return {"version": distribution.version, "commit": commit}


def _git(*arguments: str) -> str:
    command = ["git", "--no-optional-locks", *arguments]
    done = subprocess.run(command, cwd=_CHECKOUT, capture_output=True, timeout=10)
    return done.stdout.decode(errors="replace").strip()
