"""An archive: a BagIt bag (RFC 8493) whose payload is a store, with a description of it."""

import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from importlib.resources import files as resources
from pathlib import Path

from bigg.analysis.budget.blinding import Envelope, adopt_opened, copy_if_opened
from bigg.analysis.exchange import checksums
from bigg.core.doubts import Doubt, Doubted
from bigg.core.errors import InputError
from bigg.core.outputs import Output, digest
from bigg.core.streams import ENVIRONMENT, PRIMARY_COLUMNS
from bigg.core.text import printable
from bigg.store import damage
from bigg.store.location import DECLARATION, MANIFEST, PAYLOAD, is_archive
from bigg.store.runs import Run, chain
from bigg.store.store import Store
from bigg.store.transfer.copying import bytes_on_disk, copy_to_folder

_ENVELOPES = "envelopes"
_MANIFEST_BYTES = 10**8
_MOST_NAMED = 5


def write_archive(
    runs: Sequence[Run],
    folder: Path,
    files: Mapping[str, bytes | Path],
    envelopes: Iterable[Envelope],
) -> list[Doubt]:
    """Write runs into a new or empty folder, and return their damage. A failure leaves nothing.

    `files` are further files by their paths in the payload, such as a recipe. Of `envelopes`,
    only those that have been opened are kept.
    """
    runs = list({run.uid: run for run in runs}.values())
    for run in runs:
        if run.status == "running":
            raise InputError(f"Run {run.uid[:8]} is still running; archive it when it has ended.")
    output = Output(folder, "archive", is_folder=True)
    records = [record for run in runs for record in run.records]
    Store(output.path).check_space(bytes_on_disk(records))
    readme = (resources(__package__) / "archive_readme.txt").read_text(encoding="utf-8")
    readme += "".join(f"{printable(line)}\n" for run in runs for line in _about(run))
    with output.draft() as draft:
        payload = draft / PAYLOAD
        (payload / "runs").mkdir(parents=True)
        for record in records:
            copy_to_folder(record, payload / "runs")
        for envelope in envelopes:
            copy_if_opened(envelope, payload / _ENVELOPES)
        for name, content in {**files, "README.txt": readme.encode()}.items():
            path = payload / portable_name(name)
            path.parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, Path):
                shutil.copyfile(content, path)
            else:
                path.write_bytes(content)
        _write_tags(draft)
    # The copies are checked, which covers the originals and the copying.
    copies = chain(Store(output.path / PAYLOAD).records())
    return damage.doubts([fault for run in copies for fault in damage.check(run)])


def portable_name(name: str) -> str:
    """Return a path without the characters on which the readers of manifests disagree.

    >>> portable_name("curves/5% gain.csv")
    'curves/5_25 gain.csv'
    """
    return re.sub(r"[%$\\\x00-\x1f]|\s$", lambda found: f"_{ord(found[0]):02X}", name)


@dataclass(frozen=True)
class Archive(Doubted):
    store: Store
    folders: list[Path]
    """Its exchange folders."""
    doubts: tuple[Doubt, ...]
    """Of files that are not as the manifest lists them."""


def open_archive(folder: Path, *, read_all: bool = False) -> Archive:
    """Open an archive, having checked it against its manifest.

    Without `read_all`, a stream is passed over if it has checksums of its own, which are looked at
    as it is read, or if it is one of the two large ones on which G does not depend.
    """
    payload = folder / PAYLOAD
    if not (is_archive(folder) and any((payload / name).is_dir() for name in ("runs", "folders"))):
        raise InputError(f"{folder} is no BagIt bag with runs; `bigg archive` did not make it.")
    listed = checksums.read_list(folder / MANIFEST, _MANIFEST_BYTES)
    paths = {path.relative_to(folder).as_posix(): path for path in _files(payload)}
    wrong = [f"{name} is missing" for name in listed if name not in paths]
    for name, path in paths.items():
        is_passed_over = path.suffix == ".npy" and (
            path.with_suffix(".crc").exists() or path.stem in ("frames", "bursts")
        )
        if name not in listed:
            # A browser may leave files of its own, and earlier releases a catalog and locks.
            if path.parent.parent.name == "runs" and path.suffix != ".lock" and path.name[0] != ".":
                wrong.append(f"{name} is not listed")
        elif (read_all or not is_passed_over) and digest(path) != listed[name]:
            wrong.append(f"{name} has changed")
    if not listed:
        wrong = ["that list is missing or unreadable"]
    adopt_opened(payload / _ENVELOPES)
    if more := wrong[_MOST_NAMED:]:
        wrong[_MOST_NAMED:] = [f"and {len(more)} more"]
    finding = f"The archive {folder} is damaged or edited, by its {MANIFEST}: {'; '.join(wrong)}."
    doubts = (Doubt("archive_changed", finding),) if wrong else ()
    return Archive(Store(payload), sorted(payload.glob("folders/*")), doubts)


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def _write_tags(folder: Path) -> None:
    payload = _files(folder / PAYLOAD)
    checksums.write_list(folder / MANIFEST, payload)
    tags = {
        "bag-info.txt": {
            "Bagging-Date": datetime.now(UTC).date().isoformat(),
            "Bag-Software-Agent": f"bigg {version('bigg-torsion')}",
            "External-Description": "Raw data of a measurement of G; see data/README.txt.",
            "Payload-Oxum": f"{sum(path.stat().st_size for path in payload)}.{len(payload)}",
        },
        DECLARATION: {"BagIt-Version": "1.0", "Tag-File-Character-Encoding": "UTF-8"},
    }
    for name, values in tags.items():
        (folder / name).write_bytes("".join(f"{k}: {x}\n" for k, x in values.items()).encode())
    listed = [folder / name for name in (MANIFEST, *tags)]
    checksums.write_list(folder / f"tag{MANIFEST}", listed)


def _about(run: Run) -> Iterator[str]:
    facts = run.to_json()
    yield ""
    yield f"Run {run.uid}"
    yield "  " + ", ".join(str(facts[key]) for key in ("plan", "mode", "status") if facts[key])
    yield f"  Begun {facts['started']}; {run.dwells} dwells; in runs/{', runs/'.join(run.uids)}"
    if facts["bench"] in ("twin", "emulated"):
        yield "  SIMULATED: these data come from a model of the apparatus, and measure nothing."
    if facts["note"]:
        yield f"  Note: {facts['note']}"
    yield from (f"  Logbook, {note}" for note in run.notes)
    own = {
        f"{stream}, {name}": key
        for record in run.records
        for stream, (descriptor, *_) in record.descriptors.items()
        for name, key in descriptor["data_keys"].items()
        if stream not in ("frames", "ticks", "bursts", "commands", "bridge", "log")
        and not (stream == "environment" and name in (ENVIRONMENT.names or ()))
        and not (stream == "primary" and run.is_campaign and name in PRIMARY_COLUMNS)
    }
    for name, key in own.items():
        unit = f", in {key['units']}" if key.get("units") else ""
        yield f"  Further column of {name}: the value of that device or setting{unit}"
