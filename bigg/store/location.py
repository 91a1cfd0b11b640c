"""Where a store is: a folder, or the URL of a server together with a folder on this computer."""

import hashlib
import os
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from platformdirs import user_data_path

from bigg.core.errors import InputError

PAYLOAD = "data"
DECLARATION = "bagit.txt"
MANIFEST = "manifest-sha256.txt"


class Location(NamedTuple):
    root: Path
    """The folder to which runs are written. For a server, it is the spool."""
    url: str | None

    @property
    def is_in_archive(self) -> bool:
        """Whether it is an archive's payload, which any new file would make invalid."""
        return self.root.name == PAYLOAD and is_archive(self.root.parent)

    def __str__(self) -> str:
        return self.url or str(self.root)


def locate(given: str | os.PathLike[str] | None) -> Location:
    """Return the store that a user names; by default $BIGG_STORE, else ./bigg-data."""
    text = str(given or os.environ.get("BIGG_STORE") or "bigg-data")
    if re.fullmatch(r"[\w.-]{2,}:\d+/?", text) and not os.path.exists(text):
        raise InputError(
            f"the store {text} looks like a server; write http://{text}, "
            "or make a folder of that name first"
        )
    url = _check_url(text) if "://" in text else None
    return Location((_spool(url) if url else Path(text)).expanduser().resolve(), url)


def is_archive(folder: Path) -> bool:
    """Return whether a folder is a BagIt bag, even one that has lost a part."""
    return any(os.path.isfile(folder / name) for name in (DECLARATION, MANIFEST))


def _check_url(url: str) -> str:
    """Return a server's URL in one spelling. Errors never repeat it, since it may hold a secret."""
    try:
        parts = urlsplit(url.strip())
        is_usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_usable = False
    if not is_usable:
        raise InputError("a store is a folder, or a URL such as http://127.0.0.1:8000")
    if parts.query or "@" in parts.netloc:
        raise InputError("give the store's URL with no key or password; set BIGG_API_KEY instead")
    path = parts.path.rstrip("/").removesuffix("/api/v1")
    return f"{parts.scheme}://{parts.netloc.lower()}{path}"


def _spool(url: str) -> Path:
    """Return the folder in which this host keeps runs for that server."""
    name = hashlib.sha256(url.encode()).hexdigest()[:12]
    return Path(os.environ.get("BIGG_SPOOL") or user_data_path("bigg", False) / "spool") / name
