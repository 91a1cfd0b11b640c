"""The estimate of G so far, from a campaign's documents as they come."""

import math
from typing import Any

from bigg.analysis.analyze import Result, analyze
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Stated, revise
from bigg.core.errors import InputError
from bigg.store.loading import as_store
from bigg.store.runs import CAMPAIGN_PLANS


class RunningG:
    """A callback that follows a campaign, live or replayed. `result` is its analysis so far.

    The data are read from the store, up to the end of the last dwell that was announced. Taking a
    document costs nothing; `result` does the work.

    Parameters
    ----------
    store
        A folder or a URL. Default: $BIGG_STORE, or else ./bigg-data.
    config
        A TOML file or what `load_config` returned. It changes only the keys that it states.

    Examples
    --------
    >>> from bigg import Session
    >>> from bigg.plans import g_run
    >>> running = RunningG()
    >>> with Session(seed=1) as session:
    ...     uids = session.RE(g_run(session.bench, "cavendish", "2h"), running)
    >>> f"{running.result.G.value:.2e} m³ kg⁻¹ s⁻²"
    '6.67e-11 m³ kg⁻¹ s⁻²'
    """

    def __init__(self, store: Any = None, config: Stated = None) -> None:
        self._store = as_store(store)
        self._config = config
        self._forget()

    def _forget(self) -> None:
        self.dwells: list[dict[str, Any]] = []
        """The rows of `primary` so far, through the whole chain."""
        self.problem = "A torque difference takes three dwells."
        """Why `result` was None, if it was."""
        self._uids: list[str] = []
        self._streams: dict[str, str] = {}  # By the uid of a descriptor.
        self._stored: RunData | None = None
        self._result: Result | None = None
        self._is_current = True
        self._is_over = False

    def __call__(self, name: str, doc: dict[str, Any]) -> None:
        stream = self._streams.get(doc.get("descriptor", ""))
        if name == "start":
            self._begin(doc)
        elif not self._uids:
            return
        elif name == "descriptor":
            self._streams[doc["uid"]] = doc["name"]
        elif name == "event" and stream == "primary":
            self.dwells.append({"restart": len(self._uids) - 1, **doc["data"]})
            self._is_current = False
        elif name == "stop":
            self._is_over, self._is_current = True, False

    def _begin(self, start: dict[str, Any]) -> None:
        if self._uids[-1:] != [start.get("resumes")]:
            self._forget()
            records = self._store.find(start["resumes"]).records if "resumes" in start else ()
            for record in records:  # The part of the campaign that came before we listened.
                if record.start["uid"] == start["uid"]:
                    break
                for name, doc in record.documents():
                    self(name, doc)
        if start.get("plan_name") in CAMPAIGN_PLANS:
            self._uids.append(start["uid"])
            self._is_over = False

    @property
    def result(self) -> Result | None:
        """What `analyze` makes of the campaign so far, blinded if that is; None if too little."""
        if not self._is_current:
            self._result = self._analyse() if len(self.dwells) >= 3 else None
            self._is_current = True
        return self._result

    def _analyse(self) -> Result | None:
        stored = self._stored or self._store.load(self._uids[-1])
        # A finished campaign is read once for all of its replay, and not kept beyond it.
        is_worth_keeping = stored.metadata["status"] != "running" and not self._is_over
        self._stored = stored if is_worth_keeping else None
        is_whole = self._is_over and self._uids[-1] == self._store.find(stored.uid).uids[-1]
        so_far = stored.until(math.inf if is_whole else self.dwells[-1]["end_s"])
        try:
            return analyze(so_far, revise(stored.config, self._config) if self._config else None)
        except InputError as error:
            self.problem = str(error)
            return None
