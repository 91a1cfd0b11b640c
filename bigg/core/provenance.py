"""Which software made a run."""

import json
import subprocess
from functools import cache
from importlib import metadata
from pathlib import Path


@cache
def software() -> dict[str, str]:
    """Return the package's version, and its commit where that can be known."""
    distribution = metadata.distribution("bigg-torsion")
    origin = json.loads(distribution.read_text("direct_url.json") or "{}")
    commit = origin.get("vcs_info", {}).get("commit_id", "unknown")
    checkout = Path(__file__).parents[2]
    if (checkout / ".git").exists():
        describe = ["git", "rev-parse", "HEAD"]
        try:
            done = subprocess.run(
                describe, cwd=checkout, capture_output=True, text=True, timeout=10
            )
            changed = [
                "git",
                "--no-optional-locks",
                "status",
                "--porcelain",
                "--untracked-files=no",
            ]
            status = subprocess.run(changed, cwd=checkout, capture_output=True, timeout=10)
            commit = (done.stdout.strip() or commit) + ("-dirty" if status.stdout else "")
        except (OSError, subprocess.TimeoutExpired):
            pass
    return {"version": distribution.version, "commit": commit}
