"""The status of a job, as bluesky expects one. ophyd's would start a thread for each."""

from collections.abc import Callable
from concurrent.futures import Future


class Status:
    def __init__(self) -> None:
        self._future: Future[None] = Future()

    def finish(self, error: BaseException | None = None) -> "Status":
        if error:
            self._future.set_exception(error)
        else:
            self._future.set_result(None)
        return self

    @property
    def done(self) -> bool:
        return self._future.done()

    @property
    def success(self) -> bool:
        return self.done and self._future.exception() is None

    def add_callback(self, callback: Callable[["Status"], object]) -> None:
        self._future.add_done_callback(lambda _: callback(self))

    def exception(self, timeout: float | None = 0.0) -> BaseException | None:
        return self._future.exception(timeout)

    def wait(self, timeout: float | None = None) -> None:
        """Block until the job has ended, and raise what it raised."""
        self._future.result(timeout)

    def __repr__(self) -> str:
        return "running" if not self.done else str(self.exception() or "done")
