// Shows status.json. Whatever comes from a run is set as text, never as markup.
"use strict";

const REFRESH_MS = 2000;
const PATIENCE_MS = 10000;
const byId = (id) => document.getElementById(id);

function make(tag, text = "", attributes = {}) {
  const node = ["svg", "line", "path", "text"].includes(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  node.textContent = text;
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

function fillList(id, texts = []) {
  byId(id).replaceChildren(...texts.map((text) => make("li", text)));
}

function fillTable(id, rows = []) {
  const line = (cells) => {
    const row = make("tr");
    row.append(...cells.map((cell) => make("td", cell)));
    return row;
  };
  byId(id).replaceChildren(...rows.map(line));
}

// Returns a range that holds the values, with round marks in it.
function axis(values) {
  let low = Math.min(...values);
  let high = Math.max(...values);
  const margin = (high - low) * 0.04 || Math.abs(high) * 1e-3 || 1;
  [low, high] = [low - margin, high + margin];
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = [1, 2, 5, 10].map((n) => n * power).find((each) => (high - low) / each <= 5);
  const decimals = Math.min(Math.max(-Math.floor(Math.log10(step) + 1e-9), 0), 12);
  const marks = [];
  for (let n = Math.ceil(low / step); n * step <= high && marks.length < 8; n++) {
    marks.push([n * step, (n * step + 0).toFixed(decimals)]);
  }
  return { marks, share: (value) => (value - low) / (high - low) };
}

function plot(id, series = [], asDots = false) {
  const values = series.flatMap((each) => each.y).filter((y) => y !== null);
  if (!values.length) return byId(id).replaceChildren(make("figcaption", "Nothing yet."));
  const [left, width, height] = [54, 350, 130];
  const [across, up] = [axis(series.flatMap((each) => each.x)), axis(values)];
  const px = (x) => (left + across.share(x) * (width - left - 12)).toFixed(1);
  const py = (y) => (height - up.share(y) * (height - 6)).toFixed(1);
  const svg = make("svg", "", { viewBox: `0 0 ${width} ${height + 16}`, role: "img" });
  for (const [y, label] of up.marks) {
    svg.append(make("line", "", { x1: left, x2: width, y1: py(y), y2: py(y) }));
    svg.append(make("text", label, { x: left - 5, y: py(y), dy: 4, "text-anchor": "end" }));
  }
  for (const [x, label] of across.marks) {
    svg.append(make("text", label, { x: px(x), y: height + 13, "text-anchor": "middle" }));
  }
  const caption = make("figcaption", "Hours into the run");
  for (const { name, x, y } of series) {
    const step = (value, i) => {
      if (value === null) return "";
      const point = `${px(x[i])} ${py(value)}`;
      return asDots || i === 0 || y[i - 1] === null ? `M${point}h0` : `L${point}`;
    };
    svg.append(make("path", "", { d: y.map(step).join(""), class: name }));
    if (series.length > 1) caption.append(make("span", name, { class: name }));
  }
  byId(id).replaceChildren(svg, caption);
}

function show(status) {
  byId("waiting").hidden = Boolean(status.name);
  document.querySelector("main").hidden = !status.name;
  for (const id of ["title", "state", "about", "stale", "phase", "progress", "note"]) {
    byId(id).textContent = status[id] ?? (id === "title" ? "bigg monitor" : "");
  }
  fillList("alarms", status.alarms);
  if (!status.name) return;

  const result = status.result;
  const isStale = ["stale", "interrupted"].includes(status.state);
  document.title = `${status.alarms.length ? "⚠ " : ""}${status.title}: ${status.state}`;
  document.body.classList.toggle("is-stale", isStale);
  byId("stale").classList.toggle("alarm", isStale);
  byId("state").className = status.state;
  byId("fraction").value = status.fraction;
  for (const id of ["simulated", "blinded"]) byId(id).hidden = !status[id];
  byId("updating").hidden = !result.updating;
  byId("G-line").hidden = !result.G;
  byId("G").textContent = result.G?.text ?? "";
  byId("remark").textContent = result.G?.note ?? result.remark ?? "";
  fillList("warnings", result.warnings);
  fillTable("result", result.rows);
  fillTable("readings", status.readings);
  fillTable("environment", status.environment);
  byId("logbook-section").hidden = !status.logbook.length;
  fillTable("logbook", status.logbook);
  fillTable("log", status.log.length ? status.log : [["None."]]);
  plot("differences", result.differences, true);
  plot("angles", status.angles);
  plot("temperatures", status.temperatures);
  const others = status.runs.filter((run) => run.name !== status.name);
  const link = (run) => make("a", run.text, { href: `?run=${encodeURIComponent(run.name)}` });
  byId("runs").replaceChildren(...others.map(link));
}

let answered = new Date();

async function refresh() {
  try {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    const response = await fetch(`status.json${location.search}`, { signal });
    show(await response.json());
    answered = new Date();
    byId("offline").textContent = "";
  } catch {
    byId("offline").textContent =
      `Stale: the monitor has not answered since ${answered.toLocaleString()}. ` +
      "The run itself may be fine.";
    byId("state").textContent = byId("state").className = "stale";
    document.title = "⚠ bigg monitor: stale";
    document.body.classList.add("is-stale");
  }
  setTimeout(refresh, REFRESH_MS);
}

refresh();
