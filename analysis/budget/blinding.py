"""The secret factor on G and the torques of a blind campaign.

A secret lives in an *envelope*, a file in the user's data folder or in $BIGG_ENVELOPES. A run
records only the envelope's name, which follows it through export, import and resume. Campaigns
that share an envelope share the factor, so they can be compared and combined while blind.
"""

import hashlib
import json
import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock
from platformdirs import user_data_path

from bigg.core.config import Config, revise
from bigg.core.config.budget import Blinding
from bigg.core.errors import InputError

if TYPE_CHECKING:
    from bigg.analysis.reduction.run_data import RunData

SPAN = 1e-3


@dataclass(frozen=True)
class Envelope:
    name: str
    secret: str = field(repr=False)
    store: str | None
    """The store whose new blind campaigns join it, while it is sealed."""
    sealed_utc: str
    opened_utc: str | None = None

    @property
    def factor(self) -> float:
        """Within 1 ± SPAN while sealed, then 1. Hashed, so that the file tells the eye nothing."""
        if self.opened_utc:
            return 1.0
        digest = hashlib.sha256(self.secret.encode()).digest()
        return 1 + SPAN * (int.from_bytes(digest[:8]) / 2**63 - 1)


def envelope_of(
    run: "RunData | Mapping[str, Any]", config: Config | None = None
) -> Envelope | None:
    """Return the envelope of a campaign, sealed or opened; None if it was never blind.

    `config` can blind a campaign that was recorded without, and never the reverse.
    """
    if isinstance(run, Mapping):
        uid = run.get("campaign", run["uid"])
        blinding = Blinding.model_validate(run.get("config", {}).get("blinding", {}))
    else:
        uid, blinding = run.uid, run.config.blinding
    return envelope_for(uid, blinding, config)


def envelope_for(uid: str, blinding: Blinding, config: Config | None) -> Envelope | None:
    """Likewise, for the campaign `uid`, which was recorded with `blinding`."""
    if blinding.enabled and blinding.envelope:
        return _read(blinding.envelope)
    if not blinding.enabled and config is not None:
        blinding = config.blinding
    if not blinding.enabled:
        return None
    # Data that `seal` never saw, such as another program's, gets its envelope on first use.
    name = blinding.envelope or f"run-{hashlib.sha256(uid.encode()).hexdigest()[:12]}"
    if not _path(name).exists():
        with _locked():
            _read_or_create(name, None)
    return _read(name)


def plot_steps(is_blind: bool, has_free_dwells: bool) -> tuple[float, float]:
    """Return the steps to which plots round the angle, rad, and the voltages, V; 0 for none.

    Finer than these, a deflection or a voltage would tell what the blinding hides.
    """
    return 1e-6 * (is_blind and has_free_dwells), 0.1 * is_blind


def seal(config: Config, store: str) -> Config:
    """Return the configuration for a new campaign: if blind, with a sealed envelope's name.

    `store` is the `location` of the store that it goes to.
    """
    if not config.blinding.enabled:
        return config
    with _locked():
        name = config.blinding.envelope or _sealed_for(store) or secrets.token_hex(4)
        envelope = _read_or_create(name, store)
    if envelope.opened_utc:
        raise InputError(
            f"The envelope {name} was opened at {envelope.opened_utc}, so it would hide nothing; "
            "give blinding.envelope a new name, or leave it out."
        )
    return revise(config, settings={"blinding.envelope": name})


def unblind(envelope: Envelope) -> Envelope:
    """Open an envelope for good, and record when."""
    with _locked():
        envelope = _read(envelope.name)
        if not envelope.opened_utc:
            envelope = replace(envelope, opened_utc=_now())
            _write(envelope)
    return envelope


def copy_if_opened(envelope: Envelope, folder: Path) -> None:
    """Record in `folder` when an envelope was opened, for other computers. It has no secret."""
    if envelope.opened_utc:
        folder.mkdir(exist_ok=True)
        text = json.dumps(asdict(replace(envelope, secret="", store=None)), indent=2)
        (folder / f"{envelope.name}.json").write_text(text + "\n", encoding="utf-8")


def adopt_opened(folder: Path) -> None:
    """Take over such records, of the envelopes that this computer does not know."""
    for path in folder.glob("*.json"):
        with suppress(OSError, ValueError, TypeError):
            envelope = replace(Envelope(**json.loads(path.read_bytes())), name=path.stem)
            if envelope.opened_utc and not _path(envelope.name).exists():
                with _locked():
                    _write(envelope)


def _folder() -> Path:
    return Path(os.environ.get("BIGG_ENVELOPES") or user_data_path("bigg", False) / "envelopes")


def _path(name: str) -> Path:
    return _folder() / f"{name}.json"


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


@contextmanager
def _locked() -> Iterator[None]:
    try:
        _folder().mkdir(parents=True, exist_ok=True)
        with FileLock(_folder() / ".lock"):
            yield
    except OSError as error:
        raise InputError(
            f"Cannot keep the blinding secret in {_folder()}: {error.strerror}; "
            "set BIGG_ENVELOPES to a folder that you can write."
        ) from None


def _sealed_for(store: str) -> str | None:
    for path in sorted(_folder().glob("*.json")):
        try:
            envelope = _read(path.stem)
        except InputError:
            continue  # Its own campaigns will complain.
        if envelope.store == store and not envelope.opened_utc:
            return envelope.name
    return None


def _read_or_create(name: str, store: str | None) -> Envelope:
    if not _path(name).exists():
        _write(Envelope(name, secrets.token_hex(16), store, _now()))
    return _read(name)


def _read(name: str) -> Envelope:
    try:
        envelope = Envelope(**json.loads(_path(name).read_text(encoding="utf-8-sig")))
        bytes.fromhex(envelope.secret)
    except (OSError, ValueError, TypeError) as error:
        state = "missing" if isinstance(error, FileNotFoundError) else "unreadable"
        raise InputError(
            f"This campaign is blind, and its secret {_path(name)} is {state}; copy that file "
            "from the computer that ran the campaign, or set BIGG_ENVELOPES to its folder."
        ) from None
    return replace(envelope, name=name)


def _write(envelope: Envelope) -> None:
    draft = _path(envelope.name).with_suffix(".draft")
    with draft.open("w", encoding="utf-8") as file:
        json.dump(asdict(envelope), file, indent=2)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(_path(envelope.name))
