// The page of one run. Its address holds the run and the span.

import { ask, byId, fill, fillList, fillProgrammes, fillTable, keepRefreshing } from "./common.js";
import { make, momentText, runAddress, setText, showLive } from "./common.js";
import { Plots } from "./plots.js";
import { connectZoom } from "./zoom.js";

const SHORTEST_S = 0.2;
const LATEST_S = 600;
const ENDED = ["finished", "unfinished", "stopped", "failed"];
const TEXTS = ["title", "state", "about", "stale", "phase", "progress", "note", "error"];
const plots = new Plots(byId("plots"), go);
const address = () => Object.fromEntries(new URLSearchParams(location.search));
let status = { name: null };
let drawn = "";
let isDrawing = false;
let isSentSpan = "from" in address(); // Whoever opens such an address has come for the plots.
let lastStep_ms = -Infinity;

function spanAddress(from_s, to_s) {
  if (from_s === undefined) return runAddress(status.name);
  return `${runAddress(status.name)}&from=${+from_s.toFixed(2)}&to=${+to_s.toFixed(2)}`;
}

// Shows a span, or without one the whole run, which then grows with the run.
function go(from_s, to_s) {
  if (!status.name) return;
  const [first_s, last_s] = status.span_s;
  let target = spanAddress();
  if (to_s - from_s < last_s - first_s) {
    const width_s = Math.max(to_s - from_s, SHORTEST_S);
    const middle_s = Math.min(Math.max((from_s + to_s) / 2, first_s), last_s);
    target = spanAddress(middle_s - width_s / 2, middle_s + width_s / 2);
    plots.setSpan(middle_s - width_s / 2, middle_s + width_s / 2);
  }
  visit(target);
}

// Shows the last ten minutes. While the run goes on, they move with it.
function goToEnd() {
  if (!status.name) return;
  if (ENDED.includes(status.state)) go(status.span_s[1] - LATEST_S, status.span_s[1]);
  else visit(`${spanAddress()}&last=${LATEST_S}`);
}

function visit(target) {
  // The steps of one gesture are one step back.
  history[performance.now() - lastStep_ms < 700 ? "replaceState" : "pushState"](null, "", target);
  lastStep_ms = performance.now();
  draw().catch(() => {}); // The next refresh says that the monitor is gone.
}

// Asks for what the address says, one request at a time, until that is what is drawn.
async function draw() {
  const wanted = () => {
    const { last, ...given } = address();
    const [first_s, last_s] = status.span_s;
    const from = given.from ?? (last ? Math.max(last_s - last, first_s) : "");
    const to = given.to ?? "";
    const query = { run: status.name, from, to, points: byId("plots").clientWidth };
    const reach_s = Math.min(last_s, to === "" ? Infinity : +to);
    return [query, JSON.stringify([query, reach_s, status.version])];
  };
  if (isDrawing || !status.name) return;
  isDrawing = true;
  try {
    for (let [query, key] = wanted(); key !== drawn; [query, key] = wanted()) {
      const asked = location.search;
      const shown = await ask("series.json", query);
      drawn = location.search === asked && status.name === query.run ? key : "";
      if (!drawn) continue;
      if (shown.error) {
        setText(byId("span"), shown.error);
        continue;
      }
      plots.show(shown);
      if (isSentSpan) byId("history").scrollIntoView();
      isSentSpan = false;
      const decimals = shown.to_s - shown.from_s < 10 ? 2 : 0;
      const ends = [shown.from_s, shown.to_s].map((x) => momentText(x, shown.start_utc_s, decimals));
      const isOutside = shown.from_s > status.span_s[1] || shown.to_s < status.span_s[0];
      const remark = isOutside ? ". The run has no data there; All shows what it has." : "";
      setText(byId("span"), `From ${ends[0]} to ${ends[1]}${remark}`);
    }
  } finally {
    isDrawing = false;
  }
}

function fillEvents(events) {
  const create = ({ kind, text, when }) => {
    const row = make("li", "", { class: kind });
    row.append(make("a", when), " ", make("b", kind), " ", make("span", text));
    return row;
  };
  const update = ({ firstElementChild: link }, { view_s }) => {
    link.setAttribute("href", spanAddress(...view_s));
    link.onclick = (event) => {
      if (event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      go(...view_s);
      byId("plots").focus({ preventScroll: true });
      byId("history").scrollIntoView();
    };
  };
  fill(byId("log"), events, ({ when, text }) => when + text, create, update);
}

function show() {
  byId("waiting").hidden = Boolean(status.name || status.error);
  document.querySelector("main").hidden = !status.name;
  for (const id of TEXTS) setText(byId(id), status[id] ?? (id === "title" ? "bigg monitor" : ""));
  fillList("alarms", status.alarms);
  showLive(status.live);
  const isAlarmed = status.alarms?.length || status.live?.alarms.length;
  const title = status.name ? `${status.title}: ${status.state}` : "bigg monitor";
  document.title = `${isAlarmed ? "⚠ " : ""}${title}`;
  if (!status.name) return;

  const result = status.result;
  byId("stale").classList.toggle("alarm", ["stale", "interrupted"].includes(status.state));
  const looksWell = ["running", "finished"].includes(status.state);
  byId("state").className = looksWell && status.alarms.length ? "alarmed" : status.state;
  byId("fraction").value = status.fraction;
  for (const id of ["simulated", "blinded"]) byId(id).hidden = !status[id];
  byId("updating").hidden = !result.updating;
  byId("G-line").hidden = !result.G;
  setText(byId("G"), result.G?.text);
  setText(byId("remark"), result.G?.note ?? result.remark);
  fillList("warnings", result.warnings);
  fillTable("result", result.rows);
  for (const id of ["times", "readings", "environment"]) fillTable(id, status[id]);
  fillProgrammes(status.programmes);
  fillEvents(status.events);
  setText(byId("unlisted"), status.unlisted);
}

connectZoom(plots, document.querySelectorAll("[data-action]"), go, goToEnd);
addEventListener("popstate", () => draw().catch(() => {}));
keepRefreshing(
  async () => {
    status = await ask("status.json", { run: address().run ?? "" });
    show();
    draw().catch(() => {});
  },
  () => {
    setText(byId("state"), "stale");
    byId("state").className = "stale";
  },
);
