// Zooming and panning by mouse, touch, keyboard and buttons.

const WHEEL_PIXELS = 300; // So much scrolling doubles the span.

// `go(from_s, to_s)` shows a span, and `go()` the whole run. `goToEnd()` shows its last minutes.
export function connectZoom(plots, buttons, go, goToEnd) {
  const { element } = plots;

  function zoom(factor, about_s = (plots.shown.from_s + plots.shown.to_s) / 2) {
    const { from_s, to_s } = plots.shown;
    go(about_s + factor * (from_s - about_s), about_s + factor * (to_s - about_s));
  }

  function pan(share) {
    const { from_s, to_s } = plots.shown;
    go(from_s + share * (to_s - from_s), to_s + share * (to_s - from_s));
  }

  const actions = {
    in: () => zoom(1 / 2),
    out: () => zoom(2),
    earlier: () => pan(-1 / 4),
    later: () => pan(1 / 4),
    whole: () => go(),
    latest: () => goToEnd(),
  };
  for (const button of buttons) button.onclick = actions[button.dataset.action];

  const keys = { "+": "in", "=": "in", "-": "out", ArrowLeft: "earlier", ArrowRight: "later" };
  Object.assign(keys, { Home: "whole", 0: "whole", End: "latest" });
  element.onkeydown = (event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    actions[keys[event.key]]();
  };
  element.ondblclick = actions.whole;

  // A plain wheel scrolls the page. A touchpad's pinch arrives as a wheel with Ctrl.
  const wheel = (event) => {
    if (!event.ctrlKey) return;
    event.preventDefault();
    zoom(2 ** (event.deltaY / WHEEL_PIXELS), plots.timeAt(event.clientX));
  };
  element.addEventListener("wheel", wheel, { passive: false });

  // Each finger holds on to the moment that it first touched: one pans, and two zoom.
  const fingers = new Map();
  element.onpointerdown = ({ pointerType, pointerId, clientX }) => {
    if (pointerType === "touch") fingers.set(pointerId, { clientX, held_s: plots.timeAt(clientX) });
  };
  element.onpointermove = ({ pointerId, clientX }) => {
    if (!fingers.has(pointerId) || Math.abs(fingers.get(pointerId).clientX - clientX) < 3) return;
    fingers.get(pointerId).clientX = clientX;
    const [one, other] = [...fingers.values()].map((x) => [x.held_s, plots.timeAt(x.clientX)]);
    const factor = other ? (other[0] - one[0]) / (other[1] - one[1]) : 1;
    if (!(factor > 0 && factor < Infinity)) return;
    const moved = (time_s) => one[0] + factor * (time_s - one[1]);
    go(moved(plots.shown.from_s), moved(plots.shown.to_s));
  };
  element.onpointerup = element.onpointercancel = ({ pointerId }) => fingers.delete(pointerId);
}
