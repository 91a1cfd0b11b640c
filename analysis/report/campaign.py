"""What the report shows of one campaign."""

from dataclasses import dataclass, replace

from bigg.analysis.budget import blinding
from bigg.analysis.budget.certificates import as_certified
from bigg.analysis.figures.spans import span_figure
from bigg.analysis.methods.whole_record import with_readout
from bigg.analysis.reduction.dates import start_utc_s
from bigg.analysis.reduction.exclusions import Exclusion
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.report.faults import LoggedFault, close_ups, faults_of
from bigg.analysis.report.plates import Plate, run_plates, stamped
from bigg.analysis.report.systematics import Systematics, systematics_of
from bigg.analysis.result.result import Result
from bigg.core.config import Config
from bigg.core.times import moment_text

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Chapter:
    """The part of a report that is about one campaign."""

    run: RunData
    config: Config
    result: Result | None
    start_utc_s: float | None
    plates: list[Plate]
    systematics: Systematics | None
    faults: list[LoggedFault]
    close_ups: dict[int, Plate]
    """By the number of the fault. Several may share one, and some may have none."""
    span_s: Span | None
    """The span that was asked for, as far as it has data."""
    span_plate: Plate | None

    @property
    def fault_plates(self) -> list[Plate]:
        return list({plate.name: plate for plate in self.close_ups.values()}.values())

    @property
    def all_plates(self) -> list[Plate]:
        effects = self.systematics.plates if self.systematics else []
        return [*filter(None, [self.span_plate]), *self.fault_plates, *effects, *self.plates]

    def moment(self, time_s: float) -> str:
        return moment_text(time_s, self.start_utc_s)

    def start_of(self, left_out: Exclusion) -> str:
        """Return when a dwell or a swing began; nothing for another kind."""
        times_s = {
            "dwell": self.run.dwells["start_s"].iloc[left_out.number - 1 : left_out.number],
            "swing": self.run.bridge["time_s"][self.run.bridge["swing"] == left_out.number],
        }.get(left_out.kind)
        return "" if times_s is None or times_s.isna().all() else self.moment(times_s.min())


def describe(run: RunData, config: Config, result: Result | None, span_s: Span | None) -> Chapter:
    """Draw a campaign. With a span, only the faults within it get a close-up."""
    shown, faults = with_readout(run, config), faults_of(run)
    is_blind = blinding.is_blind(run, config)
    faults_s = [each.time_s for each in faults]
    within = [x for x in faults if span_s is None or span_s[0] <= x.time_s <= span_s[1]]

    def plate(name: str, title: str, caption: str, span: Span, zero_s: float) -> Plate:
        figure = span_figure(shown, span, is_blind, faults_s, zero_s)
        return stamped([(name, title, caption, figure)], (run.uid,), not run.is_real, is_blind)[0]

    drawn: dict[int, Plate] = {}
    for each in close_ups(within, run.config.look_s) if len(run.ticks) > 1 else ():
        first = each.faults[0]
        caption = "A dashed line marks when a fault was logged; its cause may lie before that."
        close_up = plate(f"fault-{first.number}", each.title, caption, each.span_s, first.time_s)
        drawn |= {fault.number: close_up for fault in each.faults}
    chosen = None
    if span_s := span_s and with_data(run, span_s):
        caption = "A dashed line marks a fault." if within else "No fault was logged in it."
        chosen = plate("span", "The chosen span", caption, span_s, span_s[0])
    return Chapter(
        replace(run, config=as_certified(run, run.config)),
        as_certified(run, config),
        result,
        start_utc_s(run),
        run_plates(shown, result, is_blind, faults_s),
        systematics_of(run, result) if result else None,
        faults,
        drawn,
        span_s,
        chosen,
    )


def with_data(run: RunData, span_s: Span) -> Span | None:
    """Return the part of a span that the record covers, if any."""
    time_s = run.ticks["time_s"]
    from_s, to_s = max(time_s.min(), span_s[0]), min(time_s.max(), span_s[1])
    return (float(from_s), float(to_s)) if from_s < to_s else None
