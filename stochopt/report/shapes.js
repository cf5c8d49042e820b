// Redraws the ticks and the layers of a panel that svg.py has drawn.

const WIDTH = 2000, HEIGHT = 600; // of the inner picture, as in svg.py
const CELL = 3; // in the picture's units: markers closer than this would cover each other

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
  if (layer.kind === "ranges") {
    const rows = Array.from({ length: end - first }, (_, place) => first + place);
    const bar = (row) => `M${xOf(row)} ${yOf(column.values[row])}V${yOf(upper.values[row])}`;
    return rows.filter((row) => !Number.isNaN(column.values[row] + upper.values[row])).map(bar).join("");
  }
  // A curve goes on to the rows just beyond the edges.
  const runs = unbroken(layer.columns, Math.max(0, first - 1), Math.min(x.length, end + 1));
  const outline = (run) => {
    const back = upper ? corners(upper.values, run, xOf, yOf).reverse() : [];
    return `M${corners(column.values, run, xOf, yOf).concat(back).join("L")}`;
  };
  return runs.map(outline).join("");
}
