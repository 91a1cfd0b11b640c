"""The secret factor on the torques that a blind campaign measures.

The factor acts on the signal, before anything is derived from it. A blind result is thus that of a
balance whose torque scale is wrong, and none of its figures can tell by how much.

A secret lives in an *envelope*, a file in the user's data folder or in $BIGG_ENVELOPES. A run
records only the envelope's name, which follows it through export, import and resume. An envelope
has a part for each kind of data, with a factor and an opening of its own, since the G of one kind
may be known: that of a simulation always is.
"""

import hashlib
import json
import math
import os
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from filelock import FileLock
from platformdirs import user_data_path

from bigg.analysis.physics.masses import mass_model, nominal_torque_Nm
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.scaling import scaled
from bigg.core.config import Config, revise
from bigg.core.config.budget import Blinding
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.outputs import write_whole

if TYPE_CHECKING:
    from bigg.analysis.reduction.signal import Signal

SPAN = 1e-3
_FINEST_PLOT = 5 * SPAN  # Of the signal.

Start = Mapping[str, Any]
"""A run's start document."""
Part = Literal["real", "simulated", "outside", "outside-open"]
"""The last is for another program's data that only the settings of the analysis blind."""

WAS_OPEN = "was_open"
"""The key in the metadata of a blind copy of such data."""

_PARTS: dict[str, Part] = {"twin": "simulated", "emulated": "simulated", "outside": "outside"}
_FIRST_FORMAT_WITH_PARTS = 3


@dataclass(frozen=True)
class Envelope:
    name: str
    secret: str = field(repr=False)
    store: str | None
    """The store for whose campaign it was made."""
    sealed_utc: str
    opened_utc: str | None = None
    other_stores: tuple[str, ...] = ()
    part: Part = "real"

    @property
    def id(self) -> str:
        """Campaigns with the same one share their factor, and are unblinded together."""
        return f"{self.name}.{self.part}"

    @property
    def factor(self) -> float:
        """Within 1 ± SPAN while sealed, then 1. Hashed, so that no part tells of another."""
        if self.opened_utc:
            return 1.0
        secret = self.secret if self.part == "real" else f"{self.secret} {self.part}"
        digest = hashlib.sha256(secret.encode()).digest()
        return 1 + SPAN * (int.from_bytes(digest[:8]) / 2**63 - 1)


def blinded(signal: "Signal", envelope: Envelope | None) -> "Signal":
    """Return the signal with the envelope's factor on every torque that was measured."""
    if envelope is None or envelope.opened_utc:
        return signal
    hidden = scaled(signal, envelope.factor)
    if math.isinf(signal.dof):  # Then u comes from [noise], and anyone can work it out.
        return replace(hidden, u_torque_Nm=signal.u_torque_Nm)
    return hidden


def with_own_blinding(run: RunData | Start, config: Config) -> Config:
    """Return `config` with the blinding that holds for the run.

    That is the recorded one. Only another program's open data can be blinded later: a run of our
    own has shown its G, so blinding it would only show the factor.
    """
    _, bench, recorded = _as_recorded(run)
    if recorded.enabled or bench != "outside":
        return config.model_copy(update={"blinding": recorded})
    return config


def stays_open(run: RunData, config: Config) -> Iterator[Doubt]:
    """Doubt a run that `config` would blind, and cannot."""
    if config.blinding.enabled and not with_own_blinding(run, config).blinding.enabled:
        yield Doubt(
            "taken_open",
            "This run was taken without blinding, so it is not blind, whatever the settings say.",
            "Set blinding.enabled before a campaign begins.",
        )


def envelope_of(run: RunData | Start, config: Config | None = None) -> Envelope | None:
    """Return a campaign's part of its envelope, sealed or opened; None if it was never blind."""
    uids, bench, recorded = _as_recorded(run)
    blinding = with_own_blinding(run, config).blinding if config else recorded
    if not blinding.enabled:
        return None
    # Data that `seal` never saw get an envelope that is named after them, on first use.
    own_names = [f"run-{hashlib.sha256(uid.encode()).hexdigest()[:12]}" for uid in uids]
    name = blinding.envelope or own_names[0]
    start = run.metadata if isinstance(run, RunData) else run
    part = "outside-open" if start.get(WAS_OPEN) or not recorded.enabled else _part_of(bench)
    if name in own_names:
        part = "real"
    may_be_new = not (recorded.enabled and recorded.envelope)
    if may_be_new and not (_path(name).exists() or _path(f"{name}.{part}").exists()):
        with _locked():
            _create(name, None)
    return _read_part(name, part)


def is_blind(run: RunData | Start, config: Config | None = None) -> bool:
    """Tell whether a campaign's results are still hidden."""
    try:
        envelope = envelope_of(run, config)
    except InputError:  # Its secret is on another computer, so nothing says that it was opened.
        return True
    return envelope is not None and not envelope.opened_utc


def refuse_mixed(envelopes: Iterable[Envelope | None]) -> None:
    """Refuse to set results side by side unless all are open, or all carry one factor."""
    ids = {envelope.id if envelope and not envelope.opened_utc else None for envelope in envelopes}
    if len(ids) > 1:
        raise InputError(
            "These campaigns are not all blinded by the same secret, so comparing them would be "
            "meaningless or would give it away; analyse them apart, or `bigg unblind` them first."
        )


def plot_steps(config: Config, is_blind: bool, has_free_dwells: bool) -> tuple[float, float]:
    """Return the steps to which plots round the angle, rad, and the voltages, V; 0 for none.

    Finer than these, a deflection or a voltage would tell what the blinding hides.
    """
    if not is_blind:
        return 0.0, 0.0
    stiffness = mass_model(config).inertia_kg_m2 * (math.tau / config.period_s) ** 2
    sizes = nominal_torque_Nm(config) / stiffness, config.actuator.bias / 2
    angle_rad, voltage_V = (10.0 ** math.ceil(math.log10(_FINEST_PLOT * x)) for x in sizes)
    return angle_rad * has_free_dwells, voltage_V


def seal(config: Config, store: str, earlier: Iterable[Start] = ()) -> Config:
    """Return the configuration for a new campaign: if blind, with a sealed envelope's name.

    `store` is the location of its store, and `earlier` the runs there. By default it joins the
    envelope of the first of its own kind that is still blind.
    """
    if not config.blinding.enabled:
        return config
    part = _part_of(config.bench)
    sealed = list(sealed_among(earlier))
    alike = [used.name for start, used in sealed if _part_of(start.get("bench")) == part]
    name = config.blinding.envelope or next(iter(alike), secrets.token_hex(4))
    for start, used in sealed:
        has_shown_it = start.get("format_version", 1) < _FIRST_FORMAT_WITH_PARTS
        if part == "real" and name not in alike and used.name == name and has_shown_it:
            raise InputError(
                f"The factor of the envelope {name} may be known, since an earlier release showed "
                f"it for run {start['uid'][:8]}; give blinding.envelope a new name."
            )
    with _locked():
        _create(name, store)
        if opened_utc := _read_part(name, part).opened_utc:
            raise InputError(
                f"The envelope {name} was opened at {opened_utc}, so it would hide nothing; "
                "give blinding.envelope a new name, or leave it out."
            )
        whole = _read(name)
        if store not in (whole.store, *whole.other_stores):
            _write(_path(name), replace(whole, other_stores=(*whole.other_stores, store)))
    return revise(config, settings={"blinding.envelope": name})


def sealed_among(starts: Iterable[Start]) -> Iterator[tuple[Start, Envelope]]:
    """Yield the runs that are still blind by a secret on this computer, each with its envelope."""
    for start in starts:
        with suppress(InputError):
            if (envelope := envelope_of(start)) and not envelope.opened_utc:
                yield start, envelope


def unblind(envelope: Envelope) -> Envelope:
    """Open one part of an envelope for good, and record when."""
    with _locked():
        envelope = _read_part(envelope.name, envelope.part)
        if not envelope.opened_utc:
            envelope = replace(envelope, opened_utc=_now())
            copy_if_opened(envelope, _folder())
    return envelope


def crosscheck_path(envelope: Envelope) -> Path:
    """Return the file that records the last blind cross-check under this factor."""
    return _folder() / "crosschecks" / f"{envelope.id}.json"


def copy_if_opened(envelope: Envelope, folder: Path) -> None:
    """Record in `folder` when a part was opened. The record has no secret, so it may travel."""
    if envelope.opened_utc:
        folder.mkdir(exist_ok=True)
        record = replace(envelope, secret="", store=None, other_stores=())
        _write(folder / f"{envelope.id}.json", record)


def adopt_opened(folder: Path) -> None:
    """Take over such records, of the envelopes whose secret this computer does not hold."""
    for path in folder.glob("*.json"):
        with suppress(OSError, ValueError, TypeError):
            record = Envelope(**json.loads(path.read_bytes()))
            names = (path.stem, path.stem.partition(".")[0])
            if record.opened_utc and not any(_path(name).exists() for name in names):
                with _locked():
                    _write(_path(path.stem), record)


def _as_recorded(run: RunData | Start) -> tuple[list[str], str, Blinding]:
    """Return a run's uid and those of any original, its bench, and its own blinding."""
    if isinstance(run, RunData):
        return [run.uid, *map(str, run.metadata.get("uids", ()))], run.bench, run.config.blinding
    blinding = Blinding.model_validate(run.get("config", {}).get("blinding", {}))
    uids = [run.get("campaign", run["uid"]), *run.get("imported", {}).get("uids", ())]
    return uids, run.get("bench", "twin"), blinding


def _part_of(bench: str | None) -> Part:
    return _PARTS.get(bench or "twin", "real")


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


def _create(name: str, store: str | None) -> None:
    if not _path(name).exists():
        _write(_path(name), Envelope(name, secrets.token_hex(16), store, _now()))


def _read_part(name: str, part: Part) -> Envelope:
    """Return a part. Earlier releases opened all parts at once, in the envelope's own file."""
    opening = _read(f"{name}.{part}") if _path(f"{name}.{part}").exists() else None
    envelope = opening if opening and not _path(name).exists() else _read(name)
    # An opening that came with an archive may be that of another laboratory's namesake.
    if opening and opening.sealed_utc == envelope.sealed_utc:
        envelope = replace(envelope, opened_utc=opening.opened_utc)
    return replace(envelope, name=name, part=part)


def _read(name: str) -> Envelope:
    try:
        envelope = Envelope(**json.loads(_path(name).read_text(encoding="utf-8-sig")))
        if not (bytes.fromhex(envelope.secret) or envelope.opened_utc):
            raise ValueError("no secret")
    except (OSError, ValueError, TypeError) as error:
        state = "missing" if isinstance(error, FileNotFoundError) else "unreadable"
        raise InputError(
            f"This campaign is blind, and its secret {_path(name)} is {state}; copy that file "
            "from the computer that ran the campaign, or set BIGG_ENVELOPES to its folder."
        ) from None
    return envelope


def _write(path: Path, envelope: Envelope) -> None:
    write_whole(path, json.dumps(asdict(envelope), indent=2) + "\n")
