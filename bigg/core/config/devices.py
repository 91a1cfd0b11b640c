"""The laboratory's own devices: each is a table [devices.NAME]."""

import keyword
import re
from typing import Annotated

from pydantic import AfterValidator, JsonValue

from bigg.core.config.base import Interval, Section

CHANNEL_NAME = r"[A-Za-z0-9_][A-Za-z0-9_ -]*"  # What stream files and documents can hold.


def _is_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z]\w*", text, re.ASCII) or keyword.iskeyword(text):
        raise ValueError("a name is made of letters, digits and underscores, such as tilt_rad")
    return text


def _is_factory(text: str) -> str:
    if not re.fullmatch(r"[\w.]+[:.][\w.]+", text.strip()):
        raise ValueError('it should read "package.module:Class"')
    return text.strip()


Name = Annotated[str, AfterValidator(_is_name)]


class Device(Section):
    """Any ophyd or bluesky device. Each number that it reads is recorded with the environment."""

    factory: Annotated[str, AfterValidator(_is_factory)]
    """A class or function, as "package.module:Class". It is called with name= and the options."""
    options: dict[str, JsonValue] = {}  # noqa: RUF012  # pydantic copies it.
    """Further keyword arguments of the factory. They are stored with each run."""
    park: bool | int | float | str | None = None
    """The device is set to this whenever the bench is parked, and during a suspension."""
    timeout: Interval = 5.0
    """Longest wait for a reading or a setting, s."""
