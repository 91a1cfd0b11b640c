"""The envelope under which the readings of a file are shown."""

from collections.abc import Sequence
from pathlib import Path

from bigg.analysis.budget.blinding import Envelope, envelope_of, refuse_mixed
from bigg.analysis.exchange.columns import TABLES
from bigg.analysis.exchange.read import read_folder, settings_of
from bigg.core.config import Config
from bigg.core.outputs import digest


def envelope_of_files(paths: Sequence[Path], config: Config) -> Envelope | None:
    """Return that of the blind folder whose tables they are, or else any that `config` asks for."""
    recorded = [_of_folder(path.resolve()) for path in paths]
    refuse_mixed(recorded)
    if recorded[0] or not config.blinding.enabled:
        return recorded[0]
    uid = " ".join(sorted(str(digest(path)) for path in paths))
    return envelope_of({"uid": uid, "bench": "outside"}, config)


def _of_folder(path: Path) -> Envelope | None:
    is_table = path.name.lower().partition(".")[0] in TABLES and path.is_file()
    if is_table and settings_of(path.parent)[0].blinding.enabled:
        return envelope_of(read_folder(path.parent))
    return None
