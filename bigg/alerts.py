from typing import Any


def attach(session: Any) -> None:
    pass
