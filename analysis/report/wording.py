"""The analysis's sentences, as a colleague needs them.

A warning states its doubt, and then tells the operator what to do, in a clause or a sentence of its
own. The report keeps the doubt. Only a clause that is known to be an order is left out.
"""

import re

from bigg.core.methods import METHODS

_VERBS = (
    "add|analyse|calibrate|check|choose|copy|damp|exclude|find|give|leave|lengthen|look|"
    "make sure|measure|modulate|name|put|read|record|replace|restore|save|say|set|shorten|state|"
    "take|use|write"
)
_ORDER = re.compile(rf"(?:(?:if|to) [^,]*, )?(?:{_VERBS}) |`bigg ", re.IGNORECASE)
_QUOTED = r"""(?<!\w)'.*?'(?!\w)|".*?\""""  # Users' own words stay as they are.
_CLAUSE = re.compile(rf"((?:{_QUOTED}|.)+?)(; |\. |\.?\Z)", re.DOTALL)
_COMMAND_ASIDE = re.compile(r" \(`bigg [^)]*\)|: see [^.`]*`bigg [^.]*")
_METHOD = re.compile(rf"{_QUOTED}|(?<![\w./-])(?:{'|'.join(METHODS)})(?![\w/-])")


def for_colleague(text: str) -> str:
    """Return `text` without its advice, and with the methods named as in the figures.

    >>> for_colleague("The cavendish ΔN is negative; check its sign. G may be off.")
    'The Cavendish ΔN is negative. G may be off.'
    """
    kept = ""
    for clause, end in _CLAUSE.findall(_COMMAND_ASIDE.sub("", text)):
        if not _ORDER.match(clause):
            kept += clause + end
        elif end != "; " and kept.endswith("; "):
            kept = kept.removesuffix("; ") + ". "
    return with_method_titles(kept.rstrip())


def with_method_titles(text: str) -> str:
    return _METHOD.sub(lambda x: METHODS[x[0]].title if x[0] in METHODS else x[0], text)
