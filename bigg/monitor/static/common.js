// What both pages use. Whatever comes from a run is set as text, never as markup.
// A node is touched only if it has changed, so a refresh keeps the focus and the selection.

const REFRESH_MS = 2000;
const PATIENCE_MS = 60000;

export const byId = (id) => document.getElementById(id);

export function make(tag, text = "", attributes = {}) {
  const node = document.createElement(tag);
  node.textContent = text;
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

export function setText(node, text) {
  if (node.textContent !== (text ?? "")) node.textContent = text ?? "";
}

// Gives `parent` one child for each item. Those whose key stays are neither replaced nor moved.
export function fill(parent, items, keyOf, create, update = () => {}) {
  const uses = new Map();
  const keys = items.map((item) => {
    const key = String(keyOf(item));
    uses.set(key, (uses.get(key) ?? 0) + 1);
    return `${uses.get(key)} ${key}`;
  });
  const wanted = new Set(keys);
  const kept = new Map();
  for (const child of [...parent.children]) {
    if (wanted.has(child.key)) kept.set(child.key, child);
    else child.remove();
  }
  let next = parent.firstElementChild;
  items.forEach((item, index) => {
    const child = kept.get(keys[index]) ?? Object.assign(create(item), { key: keys[index] });
    if (child === next) next = next.nextElementSibling;
    else parent.insertBefore(child, next);
    update(child, item);
  });
}

export function fillList(id, texts = []) {
  fill(byId(id), texts, (text) => text, (text) => make("li", text));
}

// Each row is known by its first cell.
export function fillTable(id, rows = []) {
  const create = (cells) => {
    const row = make("tr");
    row.append(...cells.map(() => make("td")));
    return row;
  };
  const update = (row, cells) => cells.forEach((cell, i) => setText(row.children[i], cell));
  fill(byId(id), rows, (cells) => cells[0], create, update);
}

export const runAddress = (name) => `./?run=${encodeURIComponent(name)}`;

export function fillProgrammes(programmes = []) {
  const create = () => {
    const node = make("div");
    node.append(make("p"), make("progress", "", { "aria-label": "Steps ended" }), make("nav"));
    return node;
  };
  const update = ({ children: [title, bar, links] }, { name, steps, begun, to_come, finished }) => {
    setText(title, `Programme ${name}: ${finished} of ${steps} steps finished`);
    Object.assign(bar, { max: steps, value: finished });
    fill(
      links,
      [...begun, ...to_come],
      (step) => step.name ?? step.step,
      (step) => (step.name ? make("a", "", { href: runAddress(step.name) }) : make("span")),
      (link, step) => setText(link, `Step ${step.step}, ${step.plan}: ${step.state}`),
    );
  };
  fill(byId("programmes"), programmes, (each) => each.id, create, update);
}

// The banner for a run that needs attention while another page is shown.
export function showLive(live) {
  byId("live").hidden = !live;
  if (!live) return;
  byId("live").classList.toggle("alarm", live.alarms.length > 0);
  setText(byId("live-text"), [`${live.title} is ${live.state}.`, ...live.alarms].join(" "));
  byId("live-link").setAttribute("href", runAddress(live.name));
}

export async function ask(path, query) {
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, { signal });
  return response.json();
}

// Calls `refresh` for ever, and says so when the monitor no longer answers.
export function keepRefreshing(refresh, whenOffline = () => {}) {
  let answered_s = Date.now() / 1000;
  const warn = () => {
    setText(
      byId("offline"),
      `Stale: the monitor has not answered since ${clockText(answered_s)}. ` +
        "The run itself may be fine.",
    );
    document.title = "⚠ bigg monitor: stale";
    whenOffline();
  };
  const once = async () => {
    const slow = setTimeout(warn, 5 * REFRESH_MS);
    try {
      await refresh();
      answered_s = Date.now() / 1000;
      setText(byId("offline"), "");
    } catch {
      warn();
    }
    clearTimeout(slow);
    setTimeout(once, REFRESH_MS);
  };
  once();
}

// These write times as bigg/core/times.py does, with decimals for a closer zoom.
export function clockText(utc_s, decimals = 0) {
  const text = new Date(Math.round(utc_s * 1000)).toISOString();
  return `${text.slice(0, 10)} ${text.slice(11, decimals ? 20 + decimals : 19)} UTC`;
}

export function elapsedText(time_s, decimals = 0) {
  const days = Math.floor(Math.abs(time_s) / 86400);
  const rest = clockText(Math.abs(time_s) % 86400, decimals).split(" ")[1];
  return `${time_s < 0 ? "-" : ""}${days} d ${rest}`;
}

export function momentText(time_s, start_utc_s, decimals = 0) {
  if (start_utc_s === null) return elapsedText(time_s, decimals);
  const utc_s = start_utc_s + time_s;
  const since_s = decimals ? time_s : Math.floor(utc_s) - Math.floor(start_utc_s);
  return `${clockText(utc_s, decimals)} (${elapsedText(since_s, decimals)})`;
}

export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

// An axis in the page's colours, with numbers that stay legible on a phone.
export const axis = (more = {}) => ({
  font: "12px system-ui, sans-serif",
  stroke: () => colour("quiet"),
  grid: { stroke: () => colour("rule"), width: 1 },
  ticks: { show: false },
  gap: 4,
  ...more,
});

// Labels with just the digits that tell neighbouring ticks apart.
export function tickLabels(plot, ticks, index, space, step) {
  const power = (x) => Math.floor(Math.log10(Math.abs(x)) + 1e-9);
  const last = power(step) - (/^2\.5/.test(step.toExponential(1)) ? 1 : 0);
  const first = power(Math.max(...ticks.map(Math.abs), step));
  return ticks.map((x) =>
    first < -3 || first > 6
      ? x.toExponential(Math.min(first - last, 9))
      : x.toFixed(Math.min(Math.max(-last, 0), 12)),
  );
}
