// Lets the report's series be zoomed and read off. The page is complete without it.
// svg.py has drawn each figure, and zooming.py has put its numbers in the attribute data-series.
"use strict";

window.stochopt = (() => {
  const WIDTH = 2000, HEIGHT = 600; // of the inner picture, as in svg.py
  const MANY_MARKERS = 120; // from which on they are drawn small
  const CELL = 3; // in the picture's units: markers closer than this would cover each other
  const MARGIN = 0.04; // of the values' range, on each side
  const SHORTEST_DRAG = 8; // pixels; anything shorter is a click or a tap
  const LETTER = 7, GAP = 10, LEAST_MARGIN = 40; // pixels, as in svg.py
  const PRINTED_WIDTH = 600; // pixels, about, of a wide plot on paper
  const DIGITS = 6; // of a value that is read off, beyond those that the whole column shares
  const SECOND = 1000, MINUTE = 60 * SECOND, HOUR = 60 * MINUTE, DAY = 24 * HOUR, MONTH = 30.44 * DAY;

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

  // ---- Axes

  /** From `low` to `high`, with a margin. A share runs from 0 at one end to 1 at the other. */
  function axisOf(low, high, isLog, margin = MARGIN) {
    const forth = isLog ? Math.log10 : (value) => value;
    const back = isLog ? (value) => 10 ** value : (value) => value;
    let room = margin * (forth(high) - forth(low));
    if (low === high) room = Math.abs(forth(high)) / 10 || 1;
    const first = forth(low) - room, span = forth(high) + room - first;
    return { isLog, share: (value) => (forth(value) - first) / span, value: (share) => back(first + share * span) };
  }

  /** It spans a panel's values in these rows. A band may reach beyond it. */
  function heightAxis(panel, first, end, isLog) {
    let low = Infinity, high = -Infinity;
    for (const layer of panel.layers) {
      if (layer.kind === "band" || layer.kind === "spans") continue;
      for (const value of layer.kind === "level" ? layer.y : layer.columns[0].values.subarray(first, end)) {
        if (value < low) low = value;
        if (value > high) high = value;
      }
    }
    return low <= high ? axisOf(low, high, isLog) : axisOf(1, 10, isLog);
  }

  function multiples(low, high, spacing) {
    const first = Math.ceil(low / spacing), count = Math.floor(high / spacing) - first + 1;
    return Array.from({ length: Math.max(0, count) }, (_, number) => (first + number) * spacing);
  }

  /** The least of 1, 2 or 5 times a power of ten that is at least `least`. */
  function roundSpacing(least) {
    const power = 10 ** Math.floor(Math.log10(least));
    return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
  }

  function numberText(value, digits = 15) {
    const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
    if (size === 0 || (size >= 1e-4 && size < 1e15)) {
      return /^-?\d0{6,}$/.test(rounded) ? rounded.toExponential().replace("+", "") : String(rounded);
    }
    return rounded.toExponential().replace("+", "");
  }

  function numberTicks(axis, most) {
    const low = axis.value(0), high = axis.value(1), decades = Math.log10(high / low);
    let values;
    if (axis.isLog && decades > 0.8) {
      const factors = decades < most / 2 ? [1, 3] : [1];
      const powers = multiples(Math.log10(low) - 1, Math.log10(high), Math.ceil(decades / (most + 1)));
      values = powers.flatMap((power) => factors.map((factor) => Number(`${factor}e${power}`)));
    } else {
      values = multiples(low, high, roundSpacing((high - low) / most));
      if (values.length < 3) values = multiples(low, high, roundSpacing((high - low) / (2 * most)));
    }
    return values.filter((value) => value >= low && value <= high).map((value) => [value, numberText(value)]);
  }

  /** Such as 1986-03-15 06:00, down to the `unit` in milliseconds. */
  function dateText(time, unit) {
    const whole = new Date(time).toISOString().replace("T", " ");
    const cuts = [[12 * MONTH, "-01-01 00:00:00.000Z"], [MONTH, "-01 00:00:00.000Z"], [DAY, " 00:00:00.000Z"],
      [MINUTE, ":00.000Z"], [SECOND, ".000Z"], [0, "Z"]];
    return whole.slice(0, -cuts.find(([least]) => unit >= least)[1].length);
  }

  function dateTicks(axis, most) {
    const low = axis.value(0), high = axis.value(1), least = (high - low) / most;
    const spacings = [[SECOND, [1, 5, 15]], [MINUTE, [1, 5, 15]], [HOUR, [1, 3, 6, 12]], [DAY, [1, 2, 7, 14]]];
    const even = spacings.flatMap(([unit, counts]) => counts.map((count) => count * unit));
    const spacing = least < SECOND / 2 ? roundSpacing(least) : even.find((each) => each >= least);
    if (spacing) return multiples(low, high, spacing).map((time) => [time, dateText(time, spacing)]);

    // Months and years are of uneven length, and so are counted from the year 0.
    const months = [1, 2, 3, 6, 12].find((count) => count * MONTH >= least) ?? 12 * roundSpacing(least / MONTH / 12);
    const monthOf = (time) => 12 * new Date(time).getUTCFullYear() + new Date(time).getUTCMonth();
    return multiples(monthOf(low) + 1, monthOf(high), months)
      .map((month) => new Date(0).setUTCFullYear(0, month))
      .map((time) => [time, dateText(time, months * MONTH)]);
  }

  /** As many as fit side by side in so many pixels. */
  function ticksAcross(axis, isDated, pixels) {
    for (let most = Math.max(2, Math.floor(pixels / 55)); ; most--) {
      const ticks = isDated ? dateTicks(axis, most) : numberTicks(axis, most);
      const needed = ticks.length * (LETTER * Math.max(0, ...ticks.map(([, text]) => text.length)) + GAP);
      if (needed <= pixels || most <= 2) return ticks;
    }
  }

  // ---- Drawing

  function addShape(parent, name, attributes, text = "") {
    const element = parent.appendChild(document.createElementNS(parent.namespaceURI, name));
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    element.textContent = text;
  }

  function drawTicks(group, across, ticksAlong, up, ticksUp) {
    group.replaceChildren();
    for (const [value, text] of ticksAlong) {
      const at = `${100 * across.share(value)}%`;
      addShape(group, "line", { x1: at, x2: at, y2: "100%" });
      addShape(group, "text", { x: at, y: "100%", dy: 16 }, text);
    }
    for (const [value, text] of ticksUp) {
      const at = `${100 - 100 * up.share(value)}%`;
      addShape(group, "line", { y1: at, y2: at, x2: "100%" });
      addShape(group, "text", { class: "up", x: -6, y: at, dy: 4 }, text);
    }
  }

  /** Runs of rows in which every column has a value, each as [first, end]. */
  function unbroken(columns, first, end) {
    const runs = [];
    for (let row = first; row < end; row++) {
      if (columns.some((column) => Number.isNaN(column.values[row]))) continue;
      if (runs.at(-1)?.[1] === row) runs.at(-1)[1]++;
      else runs.push([row, row + 1]);
    }
    return runs;
  }

  /** The corners of a curve: the lowest and the highest of the rows at each whole x, so that no extreme is lost. */
  function corners(values, [first, end], xOf, yOf) {
    const points = [];
    for (let row = first; row < end; ) {
      const x = xOf(row);
      let lowest = row, highest = row;
      for (; row < end && xOf(row) === x; row++) {
        if (values[row] < values[lowest]) lowest = row;
        if (values[row] > values[highest]) highest = row;
      }
      for (const each of new Set([Math.min(lowest, highest), Math.max(lowest, highest)])) {
        points.push(`${x} ${yOf(values[each])}`);
      }
    }
    return points;
  }

  function markers(values, first, end, xOf, yOf) {
    const cells = new Map();
    for (let row = first; row < end; row++) {
      if (Number.isNaN(values[row])) continue;
      const x = xOf(row), y = yOf(values[row]);
      const cell = Math.round(y / CELL) * WIDTH + Math.round(x / CELL);
      if (!cells.has(cell)) cells.set(cell, `M${x} ${y}h.1`);
    }
    return [...cells.values()].join("");
  }

  function shapeOf(layer, x, first, end, across, up) {
    // What lies outside is cut off, but must stay within the numbers that a browser can draw.
    const units = (share, size) => Math.round(size * Math.max(-1000, Math.min(1000, share)));
    const xOf = (row) => units(across.share(x[row]), WIDTH);
    const yOf = (value) => (up.isLog && value <= 0 ? HEIGHT : units(1 - up.share(value), HEIGHT));
    const [column, upper] = layer.columns;
    if (layer.kind === "level") return `M0 ${yOf(layer.y[0])}H${WIDTH}`;
    if (layer.kind === "spans") {
      const ends = layer.x.map((value) => units(across.share(value), WIDTH));
      return ends.map((at, number) => (number % 2 ? `H${at}V0z` : `M${at} 0V${HEIGHT}`)).join("");
    }
    if (layer.kind === "dots" || layer.kind === "squares") return markers(column.values, first, end, xOf, yOf);
    // A curve goes on to the rows just beyond the edges.
    const runs = unbroken(layer.columns, Math.max(0, first - 1), Math.min(x.length, end + 1));
    const outline = (run) => {
      const back = upper ? corners(upper.values, run, xOf, yOf).reverse() : [];
      return `M${corners(column.values, run, xOf, yOf).concat(back).join("L")}`;
    };
    return runs.map(outline).join("");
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

  return { enhance };
})();
