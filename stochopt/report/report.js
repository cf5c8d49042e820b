// Lets the report's series be zoomed and read off. The page is complete without it.
// svg.py has drawn each figure, and zooming.py has put its numbers in the attribute data-series.
// markup.py joins axes.js, shapes.js, this file and maps.js in one block, so that only `stochopt` is global.

const MANY_MARKERS = 120; // from which on they are drawn small
const SHORTEST_DRAG = 8; // pixels; anything shorter is a click or a tap
const PRINTED_WIDTH = 600; // pixels, about, of a wide plot on paper
const DIGITS = 6; // of a value that is read off, beyond those that the whole column shares

const views = new Map(); // by series, so that a live page keeps its zoom when it swaps its body

// ---- The numbers

function decoded(base64, Type) {
  return new Type(Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0)).buffer);
}

function columnOf({ start, origin, scale, floats }, count) {
  const values = new Float64Array(count).fill(NaN);
  decoded(floats, Float32Array).forEach((float, row) => (values[start + row] = origin + scale * float));
  const sharedDigits = Math.floor(Math.log10(Math.abs(origin) / scale + 1));
  return { values, digits: Math.min(15, DIGITS + sharedDigits) };
}

function seriesOf(figure) {
  const series = JSON.parse(figure.dataset.series);
  series.x = decoded(series.x, Float64Array);
  for (const layer of series.panels.flatMap((panel) => panel.layers)) {
    layer.columns = (layer.columns ?? []).map((column) => columnOf(column, series.x.length));
  }
  return series;
}

/** The first row whose x is at least `value`. */
function rowFrom(x, value) {
  let low = 0, high = x.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (x[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

// ---- One figure

function addElement(parent, name, className, text = "") {
  return parent.appendChild(Object.assign(document.createElement(name), { className, textContent: text }));
}

class Plot {
  constructor(figure) {
    this.figure = figure;
    this.series = seriesOf(figure);
    this.panels = [...figure.querySelectorAll(".panel")];
    this.view = views.get(this.series.name) ?? { range: null, isLog: this.series.panels[0].ylog };
    this.cursors = this.panels.map((panel) => addElement(panel, "div", "cursor"));
    this.readout = addElement(this.panels[0], "div", "readout");
    this.dragStart = null;
    this.timeUnit = [DAY, MINUTE, SECOND].find((unit) => this.series.x.every((time) => time % unit === 0)) ?? 1;
    figure.classList.add("enhanced");
    this.addButtons();
    this.panels.forEach((panel) => this.listenTo(panel));
    this.hidePointer();
    this.draw();
  }

  addButtons() {
    const buttons = addElement(this.figure.querySelector("figcaption"), "span", "buttons");
    this.resetButton = addElement(buttons, "button", "reset", "Reset zoom");
    this.resetButton.addEventListener("click", () => this.change({ range: null }));
    this.logButton = addElement(buttons, "button", "log", "log");
    this.logButton.title = "A logarithmic scale";
    this.logButton.addEventListener("click", () => this.change({ isLog: !this.view.isLog }));
    // It is offered where the values are positive, and span enough for it to make a difference.
    const whole = heightAxis(this.series.panels[0], 0, this.series.x.length, true);
    this.logButton.hidden = this.series.hasLabelledAxis || !(whole.value(1) > 10 * whole.value(0));
  }

  listenTo(panel) {
    const shareAt = (event) => {
      const box = panel.firstElementChild.getBoundingClientRect();
      return Math.max(0, Math.min(1, (event.clientX - box.left) / box.width));
    };
    const isDrag = (share) =>
      this.dragStart !== null && Math.abs(share - this.dragStart) * panel.clientWidth >= SHORTEST_DRAG;
    panel.addEventListener("pointerdown", (event) => {
      if (event.button !== 0) return;
      if (!this.series.hasLabelledAxis) this.dragStart = shareAt(event);
      panel.setPointerCapture(event.pointerId);
      this.readOff(shareAt(event));
    });
    panel.addEventListener("pointermove", (event) => {
      const share = shareAt(event);
      if (isDrag(share)) this.showSelection(this.dragStart, share);
      else this.readOff(share);
    });
    panel.addEventListener("pointerup", (event) => {
      if (isDrag(shareAt(event))) this.zoom(this.dragStart, shareAt(event));
      this.dragStart = null;
    });
    panel.addEventListener("pointercancel", () => {
      this.dragStart = null;
      this.hidePointer();
    });
    panel.addEventListener("pointerleave", (event) => {
      if (event.pointerType !== "touch") this.hidePointer(); // a finger must be lifted to read
    });
    panel.addEventListener("dblclick", () => this.change({ range: null }));
  }

  zoom(from, to) {
    const { x } = this.series;
    let [low, high] = [Math.min(from, to), Math.max(from, to)].map(this.across.value);
    const first = rowFrom(x, low), end = rowFrom(x, high);
    if (end - first < 2) [low, high] = [x[Math.max(0, first - 1)], x[Math.min(x.length - 1, end)]];
    if (low < high) this.change({ range: [low, high] });
    else this.hidePointer();
  }

  change(view) {
    views.set(this.series.name, Object.assign(this.view, view));
    this.hidePointer();
    this.draw();
  }

  draw(pixels = this.panels[0].clientWidth) {
    const { x, xlog, isDated, hasLabelledAxis, panels } = this.series;
    const { range, isLog } = this.view;
    this.resetButton.hidden = !range;
    this.logButton.setAttribute("aria-pressed", isLog);
    if (hasLabelledAxis) { // it is short, and stays as axes.py has drawn it
      this.across = axisOf(-0.3, x.length - 0.7, false);
      return;
    }
    this.across = range ? axisOf(...range, xlog, 0.005) : axisOf(x[0], x.at(-1), xlog, 0.02);
    const first = rowFrom(x, this.across.value(0)), end = rowFrom(x, this.across.value(1));
    const ticksAlong = ticksAcross(this.across, isDated, pixels);
    let margin = LEAST_MARGIN;
    panels.forEach((panel, number) => {
      const element = this.panels[number];
      const up = heightAxis(panel, first, end, number === 0 ? isLog : panel.ylog);
      const ticksUp = numberTicks(up, number === 0 ? 6 : 4);
      margin = Math.max(margin, ...ticksUp.map(([, text]) => LETTER * text.length + GAP));
      drawTicks(element.querySelector("g.ticks"), this.across, ticksAlong, up, ticksUp);
      element.querySelectorAll(".layers path").forEach((path, place) => {
        path.setAttribute("d", shapeOf(panel.layers[place], x, first, end, this.across, up));
        path.classList.toggle("many", end - first >= MANY_MARKERS);
      });
    });
    this.figure.style.setProperty("--margin", `${margin}px`);
  }

  showCursors(left, width) {
    for (const cursor of this.cursors) {
      cursor.hidden = false;
      cursor.classList.toggle("selecting", width > 0);
      Object.assign(cursor.style, { left: `${100 * left}%`, width: `${100 * width}%` });
    }
  }

  showSelection(from, to) {
    this.readout.hidden = true;
    this.showCursors(Math.min(from, to), Math.abs(to - from));
  }

  hidePointer() {
    for (const element of [this.readout, ...this.cursors]) element.hidden = true;
  }

  /** Shows the values of the row that is nearest to this share of the width. */
  readOff(share) {
    const { x } = this.series;
    const after = Math.min(x.length - 1, rowFrom(x, this.across.value(share))), before = Math.max(0, after - 1);
    const distance = (row) => Math.abs(this.across.share(x[row]) - share);
    const row = distance(before) < distance(after) ? before : after, at = this.across.share(x[row]);
    if (at < 0 || at > 1) return this.hidePointer();
    this.showCursors(at, 0);
    this.readout.hidden = false;
    this.readout.textContent = [this.keyText(row), ...this.valueTexts(row)].join("\n");
    // It keeps to the side that has more room.
    const beside = `calc(${100 * Math.max(at, 1 - at)}% - ${this.readout.offsetWidth + 8}px)`;
    const gap = `max(0px, ${beside})`;
    Object.assign(this.readout.style, at > 0.5 ? { left: gap, right: "auto" } : { left: "auto", right: gap });
  }

  keyText(row) {
    const { x, names, isDated, xlabel } = this.series;
    if (names) return names[row];
    return isDated ? dateText(x[row], this.timeUnit) : `${xlabel} ${numberText(x[row], 12)}`;
  }

  /** Those of the first panel, with any bands last. */
  valueTexts(row) {
    const hasValues = ({ columns }) => columns.length && columns.every(({ values }) => !Number.isNaN(values[row]));
    const ends = ({ columns }) => columns.map(({ values, digits }) => numberText(values[row], digits));
    return this.series.panels[0].layers
      .filter(hasValues)
      .sort((one, other) => one.columns.length - other.columns.length)
      .map((layer) => `${layer.label}: ${ends(layer).join(" to ")}`);
  }
}

// ---- The page

let plots = [];
let waiting = []; // figures that have not come into view yet: a page may have hundreds

const observer = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => start(entry.target)),
  { rootMargin: "300px" },
);

function start(figure) {
  observer.unobserve(figure);
  if (!figure.classList.contains("enhanced")) plots.push(new Plot(figure));
}

/** Wires up the plots under an element. A live page calls it again after it has swapped its body. */
function enhance(root) {
  document.documentElement.classList.add("scripted");
  plots = plots.filter((plot) => plot.figure.isConnected);
  waiting = waiting.filter((figure) => figure.isConnected).concat([...root.querySelectorAll("[data-series]")]);
  waiting = [...new Set(waiting)];
  observer.disconnect();
  const isInView = (figure) => {
    const box = figure.getBoundingClientRect();
    return box.bottom > 0 && box.top < innerHeight;
  };
  waiting.filter(isInView).forEach(start); // at once, so that a swap does not flicker
  waiting.forEach((figure) => observer.observe(figure));
}

let lastWidth = innerWidth; // a phone also resizes as its address bar hides
addEventListener("resize", () => {
  if (innerWidth !== lastWidth) plots.forEach((plot) => plot.draw());
  lastWidth = innerWidth;
});
addEventListener("beforeprint", () => {
  waiting.forEach(start);
  plots.forEach((plot) => plot.draw(plot.figure.classList.contains("wide") ? PRINTED_WIDTH : PRINTED_WIDTH / 2.3));
});
addEventListener("afterprint", () => plots.forEach((plot) => plot.draw()));
addEventListener("DOMContentLoaded", () => enhance(document.body));

window.stochopt = { enhance };
