// The list of runs. Its address holds the filter.

import { ask, axis, byId, clockText, colour, fill, fillProgrammes, make } from "./common.js";
import { keepRefreshing, runAddress, setText, showLive, tickLabels } from "./common.js";

const form = byId("filter");
const size = () => ({ width: byId("G-plot").clientWidth, height: 220 });
let uncertainties = [];

function drawErrorBars(plot) {
  const { ctx, data } = plot;
  ctx.fillStyle = colour("blue");
  data[0].forEach((x, i) => {
    const [top, bottom] = [1, -1].map((sign) =>
      plot.valToPos(data[1][i] + sign * uncertainties[i], "y", true),
    );
    ctx.fillRect(plot.valToPos(x, "x", true) - uPlot.pxRatio / 2, top, uPlot.pxRatio, bottom - top);
  });
}

function withMargins(low, high, least) {
  const margin = Math.max((high - low) * 0.08, least);
  return Number.isFinite(margin) ? [low - margin, high + margin] : [0, 1];
}

const ends = ({ data }, sign) => data[1].map((G, i) => G + sign * uncertainties[i]);
const dates = (plot, ticks) => ticks.map((x) => clockText(x).replace(" ", "\n"));
const blue = () => colour("blue");
const options = {
  ...size(),
  padding: [8, 44, 0, 0],
  scales: {
    x: { range: (plot, low, high) => withMargins(low, high, 5) },
    y: { range: (x) => withMargins(Math.min(...ends(x, -1)), Math.max(...ends(x, 1)), 1e-6) },
  },
  axes: [axis({ size: 44, space: 120, values: dates }), axis({ size: 68, values: tickLabels })],
  series: [{}, { paths: () => null, points: { show: true, size: 6, fill: blue }, stroke: blue }],
  legend: { show: false },
  cursor: { show: false },
  hooks: { draw: [drawErrorBars] },
};
const plot = new uPlot(options, [[], []], byId("G-plot"));
new ResizeObserver(() => plot.setSize(size())).observe(byId("G-plot"));

function fillRuns(runs) {
  const create = (run) => {
    const row = make("li");
    row.append(make("a", `Run ${run.name.slice(0, 8)}`, { href: runAddress(run.name) }));
    row.append(make("span"), make("b"), make("span", "", { class: "quiet" }), make("span"));
    return row;
  };
  const update = ({ children: [, about, G, note, changes] }, run) => {
    const scan = run.scan_id && `scan ${run.scan_id}`;
    const facts = [run.started, scan, run.plan, run.mode, run.bench, run.state];
    const doubts = run.warnings ? `, ${run.warnings} warning${run.warnings > 1 ? "s" : ""}` : "";
    setText(about, facts.filter(Boolean).join(", "));
    setText(G, run.G ? `G = ${run.G.text}${run.blinded ? ", blinded" : ""}${doubts}` : "");
    setText(note, run.note);
    setText(changes, run.changes.join(" "));
  };
  fill(byId("runs"), runs, (run) => run.name, create, update);
}

async function refresh() {
  const query = location.search;
  const found = await ask("runs.json", query);
  if (query !== location.search) return;
  setText(byId("error"), found.error);
  showLive(found.live);
  document.title = `${found.live?.alarms.length ? "⚠ " : ""}All runs`;
  if (found.error) return;
  const more = found.fitting > found.runs.length ? `; the newest ${found.runs.length} are listed` : "";
  setText(byId("count"), `${found.fitting} of ${found.all} runs${more}`);
  byId("updating").hidden = !found.updating;
  fillProgrammes(found.programmes);
  fillRuns(found.runs);

  // Beside others, a blind G would invite a guess at its factor.
  const known = found.runs.filter((run) => run.G && !run.blinded);
  known.sort((a, b) => a.start_utc_s - b.start_utc_s);
  byId("simulated").hidden = !known.some((run) => ["twin", "emulated"].includes(run.bench));
  uncertainties = known.map((run) => run.G.u * 1e11);
  plot.setData([known.map((run) => run.start_utc_s), known.map((run) => run.G.value * 1e11)]);
}

for (const [name, value] of new URLSearchParams(location.search)) {
  if (form.elements[name]) form.elements[name].value = value;
}
form.onsubmit = (event) => event.preventDefault();
form.oninput = () => {
  const given = [...new FormData(form)].filter(([, value]) => value);
  history.replaceState(null, "", `?${new URLSearchParams(given)}`);
  refresh().catch(() => {}); // The next refresh says that the monitor is gone.
};
keepRefreshing(refresh);
