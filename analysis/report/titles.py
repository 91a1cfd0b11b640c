"""Text as a reader expects it: Cavendish has a capital, and no line breaks within a number."""

import html
import re

from bigg.core.methods import METHODS
from bigg.core.printout import Sheet

_QUOTED = r"""(?<!\w)'.*?'(?!\w)|".*?\""""  # Users' own words stay as they are.
_METHOD = re.compile(rf"{_QUOTED}|(?<![\w./-])(?:{'|'.join(METHODS)})(?![\w/-])")
_WHOLE = re.compile(
    r"\d{4}-\d\d-\d\d|[\d:]{8} UTC|\(?-?\d+ d [\d:]{8}\)?"  # Dates and times.
    r"|[\d.]+e-\d+|× 10⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+|m³ kg⁻¹ s⁻²"
)


def with_method_titles(text: str) -> str:
    """Return `text` with the methods named as in the figures.

    >>> with_method_titles("The cavendish ΔN of 'cavendish' is negative.")
    "The Cavendish ΔN of 'cavendish' is negative."
    """
    return _METHOD.sub(lambda x: METHODS[x[0]].title if x[0] in METHODS else x[0], text)


def unbroken(text: str) -> str:
    """Return `text` as HTML that keeps each date, time, power of ten and unit of G on one line."""
    return _kept_whole(html.escape(text))


def as_html(sheet: Sheet) -> str:
    """Return a sheet for the report's reader."""
    return _kept_whole(sheet.for_reader(with_method_titles).as_html())


def _kept_whole(markup: str) -> str:
    return _WHOLE.sub(r'<span class="whole">\g<0></span>', markup)
