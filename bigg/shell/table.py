"""The live table."""

import math
from datetime import datetime
from typing import IO, Any

from bigg.analysis.budget.blinding import is_blind
from bigg.core.methods import method_named
from bigg.core.printout import concise
from bigg.core.text import printable
from bigg.playback.running_g import RunningG
from bigg.shell.display import Display, heading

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


class LiveTable(Display):
    """Prints a line for each row of `primary` and of `log`, with a campaign's G so far."""

    def __init__(self, running: RunningG, file: IO[str] | None = None) -> None:
        super().__init__(running)
        self._file = file

    def start(self, doc: Any) -> None:
        super().start(doc)
        self._rows, self._is_blind = 0, is_blind(doc)
        notes = [f"scan {doc.get('scan_id')}", str(doc.get("plan_name"))]
        notes += [f"resumes {doc['resumes'][:8]}"] if "resumes" in doc else []
        notes += ["simulated"] * self._is_simulated
        notes += ["BLINDED"] * self._is_blind
        self._print(f"Run {doc['uid'][:8]}: {', '.join(notes)}")

    def event(self, doc: Any) -> Any:
        stream, row = self._streams.get(doc["descriptor"]), doc["data"]
        if stream == "primary":
            if self._rows % _ROWS_PER_HEADER == 0:
                headings = [heading(name, key) for name, key in self._fields.items()]
                stock = {"row": 4, "time": 8} | {each: max(len(each), 13) for each in headings}
                self._columns = _DWELL_COLUMNS if self._is_campaign else stock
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

        G = (result := self._result_if_due()) and result.G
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
