"""The methods' names as a reader expects them: Cavendish has a capital."""

import re

from bigg.core.methods import METHODS

_QUOTED = r"""(?<!\w)'.*?'(?!\w)|".*?\""""  # Users' own words stay as they are.
_METHOD = re.compile(rf"{_QUOTED}|(?<![\w./-])(?:{'|'.join(METHODS)})(?![\w/-])")


def with_method_titles(text: str) -> str:
    """Return `text` with the methods named as in the figures.

    >>> with_method_titles("The cavendish ΔN of 'cavendish' is negative.")
    "The Cavendish ΔN of 'cavendish' is negative."
    """
    return _METHOD.sub(lambda x: METHODS[x[0]].title if x[0] in METHODS else x[0], text)
