"""The live table."""

import math
from datetime import datetime
from typing import IO, Any

from event_model import DocumentRouter

from bigg.analysis.budget.blinding import is_blind
from bigg.core.methods import method_named
from bigg.core.printout import concise
from bigg.core.text import printable
from bigg.playback.running_g import RunningG
from bigg.shell.rows import Allowance, heading, is_milestone, shown_fields
from bigg.store.runs import CAMPAIGN_PLANS

_DWELL_COLUMNS = {
    "dwell": 5,
    "end (h)": 7,
    "mode": 9,
    "at": 3,
    "φ (µrad)": 9,
    "V1 (V)": 8,
    "V2 (V)": 8,
    "G so far (u_a)": 15,
}
_ROWS_PER_HEADER = 50


class LiveTable(DocumentRouter):
    """Prints a line for each row of `primary` and of `log`, for any plan.

    A campaign's lines have the G of `running`, which must get each document first. Where dwells
    come faster than they can be analysed, only some lines have it.
    """

    def __init__(self, running: RunningG, file: IO[str] | None = None) -> None:
        super().__init__()
        self._running, self._file = running, file
        self._allowance = Allowance(share=0.1, credit_s=0.3)
        self._start: dict[str, Any] = {}
        self._streams: dict[str, str] = {}

    def start(self, doc: Any) -> None:
        self._start, self._streams, self._rows = doc, {}, 0
        self._is_campaign = doc.get("plan_name") in CAMPAIGN_PLANS
        self._is_blind = is_blind(doc)
        notes = [f"scan {doc.get('scan_id')}", str(doc.get("plan_name"))]
        notes += [f"resumes {doc['resumes'][:8]}"] if "resumes" in doc else []
        notes += ["simulated"] * (doc.get("bench") in ("twin", "emulated"))
        notes += ["BLINDED"] * self._is_blind
        self._print(f"Run {doc['uid'][:8]}: {', '.join(notes)}")

    def descriptor(self, doc: Any) -> None:
        if doc["run_start"] != self._start.get("uid"):
            return
        self._streams[doc["uid"]] = doc["name"]
        if doc["name"] == "primary":
            self._fields = shown_fields(self._start, doc)
            headings = [heading(name, doc["data_keys"][name]) for name in self._fields]
            stock = {"row": 4, "time": 8} | {each: max(len(each), 13) for each in headings}
            self._columns = _DWELL_COLUMNS if self._is_campaign else stock

    def event(self, doc: Any) -> Any:
        stream, row = self._streams.get(doc["descriptor"]), doc["data"]
        if stream == "primary":
            if self._rows % _ROWS_PER_HEADER == 0:
                self._print_cells(list(self._columns))
            self._rows += 1
            self._print_cells(self._dwell_cells(row) if self._is_campaign else self._cells(doc))
        elif stream == "log" and row.get("kind", "end") != "end":
            hours = row["time_s"] / 3600
            self._print(f"{hours:14.2f}  {row['kind']}, {row['source']}: {row['message']}")

    def stop(self, doc: Any) -> None:
        if doc["run_start"] != self._start.get("uid"):
            return
        reason = f" ({doc['reason']})" if doc.get("reason") else ""
        self._print(f"Run {doc['run_start'][:8]} has ended: {doc['exit_status']}{reason}")
        if self._is_campaign and (result := self._running.result) and (G := result.G):
            notes = ", simulated" * result.simulated + ", BLINDED" * result.blinded
            self._print(
                f"G = {concise(G.value, G.u, 1e-11)} × 10⁻¹¹ m³ kg⁻¹ s⁻², "
                f"u {G.u / abs(G.value) * 1e6:.1f} ppm, u_a {G.u_a / abs(G.value) * 1e6:.1f} ppm"
                + notes
            )
            if result.doubts:
                self._print(f"Doubts: {', '.join(doubt.code for doubt in result.doubts)}")

    def _cells(self, event: dict[str, Any]) -> list[str]:
        values = (event["data"].get(name, "") for name in self._fields)
        cells = [f"{x:z.7g}" if isinstance(x, float) else str(x) for x in values]
        return [str(event["seq_num"]), f"{datetime.fromtimestamp(event['time']):%H:%M:%S}", *cells]

    def _dwell_cells(self, row: dict[str, Any]) -> list[str]:
        def number(key: str, unit: float, decimals: int) -> str:
            value = row.get(key)
            return "" if value is None or math.isnan(value) else f"{value / unit:.{decimals}f}"

        G = None
        if self._allowance or is_milestone(len(self._running.dwells)):
            with self._allowance.spending():
                G = (result := self._running.result) and result.G
        decimals = 1 if self._is_blind else 4  # The voltages are as good as a torque.
        return [
            str(len(self._running.dwells)),
            number("end_s", 3600, 2),
            row["mode"],
            row["position"],
            number("angle_rad", 1e-6, 1 if self._is_blind else 3),
            *(
                number(key, 1, decimals) if method_named(row["mode"]).is_locked else ""
                for key in ("v1_V", "v2_V")
            ),
            f"{concise(G.value, G.u_a, 1e-11)}e-11" if G else "",
        ]

    def _print_cells(self, cells: list[str]) -> None:
        self._print("  ".join(map(str.rjust, cells, self._columns.values())).rstrip())

    def _print(self, line: str) -> None:
        print(printable(line), file=self._file, flush=True)
