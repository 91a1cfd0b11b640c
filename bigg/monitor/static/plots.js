// The plots of a run, on one time axis.

import { axis, byId, clockText, colour, elapsedText, fill, make, momentText } from "./common.js";
import { setText, tickLabels } from "./common.js";

const HEIGHT = 210;
const STEPS_S = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30]
  .concat([1, 2, 5, 10, 15, 30].map((minutes) => 60 * minutes))
  .concat([1, 2, 3, 6, 12].map((hours) => 3600 * hours))
  .concat([1, 2, 5, 10, 20, 50, 100, 200].map((days) => 86400 * days));
const COLOURS = ["blue", "orange", "green", "purple", "ink"];
const MARKS = {
  fault: "fault",
  interruption: "fault",
  cut: "cut",
  block: "block",
  note: "note",
  switch: "switch",
};

export class Plots {
  shown = { from_s: 0, to_s: 1, start_utc_s: null, panels: [], marks: [] };
  panels = [];

  // `onSelect` gets the span that the mouse has dragged over.
  constructor(element, onSelect) {
    Object.assign(this, { element, onSelect });
    new ResizeObserver(() => this.each((plot) => plot.setSize(this.size()))).observe(element);
    matchMedia("(prefers-color-scheme: dark)").onchange = () => this.each((plot) => plot.redraw());
  }

  each(act) {
    for (const figure of this.element.children) act(figure.plot);
  }

  size() {
    return { width: this.element.clientWidth, height: HEIGHT };
  }

  // The time under a point of the screen.
  timeAt(clientX) {
    const plot = this.element.firstElementChild?.plot;
    const { from_s, to_s } = this.shown;
    if (!plot) return (from_s + to_s) / 2;
    const box = plot.over.getBoundingClientRect();
    return from_s + ((clientX - box.left) / box.width) * (to_s - from_s);
  }

  // Stretches what is drawn at once, while the finer data are on their way.
  setSpan(from_s, to_s) {
    Object.assign(this.shown, { from_s, to_s });
    this.each((plot) => plot.setScale("x", { min: from_s, max: to_s }));
  }

  show(shown) {
    this.shown = shown;
    // A plot without readings stays if a fault took them, since its gap is what there is to see.
    const failed = shown.marks.flatMap(({ columns }) => columns);
    const isWorthShowing = ({ column, y }) => failed.includes(column) || y.some((x) => x !== null);
    this.panels = shown.panels.filter((panel) => panel.series.some(isWorthShowing));
    fill(
      this.element,
      this.panels,
      (panel) => [panel.name, ...panel.series.map((each) => each.name)],
      (panel) => this.create(panel),
      ({ plot }, panel) => plot.setData(uPlot.join(panel.series.map(({ x, y }) => [x, y]))),
    );
  }

  create(panel) {
    const figure = make("figure", "", { "data-name": panel.name });
    figure.append(make("figcaption", [panel.title, panel.unit].filter(Boolean).join(", ")));
    const series = panel.series.map(({ name, dots }, index) => {
      const stroke = () => colour(COLOURS[index % COLOURS.length]);
      const points = { size: dots ? 5 : 4, fill: stroke, ...(dots && { show: true }) };
      const value = (plot, y) => (y === null || y === undefined ? "" : String(y));
      return { label: name, stroke, points, value, ...(dots && { paths: () => null }) };
    });
    const options = {
      ...this.size(),
      padding: [8, 28, 0, 0],
      scales: {
        x: { time: false, range: () => [this.shown.from_s, this.shown.to_s] },
        y: { range: paddedRange },
      },
      axes: [
        axis({ size: 60, space: 90, incrs: STEPS_S, values: (...given) => this.times(...given) }),
        axis({ size: 68, values: tickLabels }),
      ],
      series: [{ class: "time" }, ...series],
      cursor: {
        y: false,
        sync: { key: "time" },
        drag: { x: true, y: false, setScale: false, dist: 5 },
        bind: { dblclick: () => null },
      },
      hooks: {
        drawAxes: [(plot) => this.drawMarks(plot, panel)],
        setSelect: [(plot) => this.select(plot)],
        setCursor: [(plot) => this.describe(plot)],
      },
    };
    figure.plot = new uPlot(options, [[], ...series.map(() => [])], figure);
    return figure;
  }

  times(plot, ticks, index, space, step_s) {
    const decimals = step_s < 0.1 ? 2 : step_s < 1 ? 1 : 0;
    return ticks.map((time_s) => {
      const lines = [elapsedText(time_s, decimals)];
      if (this.shown.start_utc_s !== null) {
        const [day, time] = clockText(this.shown.start_utc_s + time_s, decimals).split(" ");
        lines.push(`${time} UTC`, day);
      }
      return lines.join("\n");
    });
  }

  select(plot) {
    const { left, width } = plot.select;
    if (!width) return;
    const span = [plot.posToVal(left, "x"), plot.posToVal(left + width, "x")];
    this.each((each) => each.setSelect({ width: 0, height: 0 }, false));
    this.onSelect(...span);
  }

  // Says what time, and which events, the pointer is on.
  describe(plot) {
    if (plot.cursor.left < 0) return setText(byId("pointer"), "");
    const { from_s, to_s, start_utc_s, marks } = this.shown;
    const [time_s, near_s] = [plot.posToVal(plot.cursor.left, "x"), (to_s - from_s) / 200];
    const near = marks.filter((x) => x.from_s - near_s <= time_s && time_s <= x.to_s + near_s);
    const texts = near.slice(0, 2).map((mark) => `${mark.kind}: ${mark.text}`);
    const moment = momentText(time_s, start_utc_s, to_s - from_s < 120 ? 2 : 0);
    setText(byId("pointer"), [moment, ...texts].join(" · "));
  }

  drawMarks(plot, panel) {
    const isOn = ({ series }, columns) => series.some(({ column }) => columns.includes(column));
    const { ctx, bbox } = plot;
    const inks = new Map();
    const at = (time_s) => plot.valToPos(time_s, "x", true);
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    for (const { kind, from_s, to_s, columns } of this.shown.marks) {
      // A fault belongs on the readings of its instrument, if any of those are drawn.
      if (!isOn(panel, columns) && this.panels.some((other) => isOn(other, columns))) continue;
      if (!inks.has(kind)) inks.set(kind, colour(`mark-${MARKS[kind] ?? "other"}`));
      const left = Math.max(at(from_s), -10);
      const width = Math.max(Math.min(at(to_s), 2 * bbox.width) - left, 1.5 * uPlot.pxRatio);
      // Switches are many, and a note may span the whole run: those two keep to the edges.
      const height = ["switch", "note"].includes(kind) ? 6 * uPlot.pxRatio : bbox.height;
      ctx.fillStyle = inks.get(kind);
      ctx.globalAlpha = MARKS[kind] === "fault" && width > 8 * uPlot.pxRatio ? 0.3 : 1;
      ctx.fillRect(left, kind === "switch" ? bbox.top + bbox.height - height : bbox.top, width, height);
    }
    ctx.restore();
  }
}

// Unlike the library's own, it neither seeks zero nor takes a small variation for none.
function paddedRange(plot, low, high) {
  if (low === null || high === null) return [0, 1];
  const margin = (high - low) * 0.06 || Math.abs(high) * 1e-3 || 1;
  return [low - margin, high + margin];
}
