"""Hiding the addresses of alerts, which hold passwords and tokens."""

import re

MASK = "***"


def masked(text: str) -> str:
    """Return `text` up to the scheme of its first URL. The rest could be part of a secret."""
    return re.sub(r"://.*", f"://{MASK}", text, flags=re.DOTALL)
