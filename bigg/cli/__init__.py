"""The `bigg` command."""

import io
import sys

from bigg.cli import analyse, measure, prepare, servers  # noqa: F401 (each adds its commands)
from bigg.cli.app import app
from bigg.core.errors import BiggError, InputError


def main() -> None:
    """Run the command line. Exit status: 0 done, 1 failed, 2 bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # Its encoding may have no Δ.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="bigg")
    except BiggError as error:
        print(f"bigg: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
