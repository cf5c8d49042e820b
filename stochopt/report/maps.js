// Shows the value under the pointer on a map. maps.py has put its numbers in the attribute data-map.

const BLANK = 65535; // where there is no cell
const mapData = new WeakMap(); // by figure, decoded when it is first pointed at

function dataOfMap(figure) {
  if (!mapData.has(figure)) {
    const data = JSON.parse(figure.dataset.map);
    mapData.set(figure, { ...data, steps: decoded(data.steps, Uint16Array) });
  }
  return mapData.get(figure);
}

/** At these shares of the width and of the height, from the top left. It is empty where there is no cell. */
function mapText({ shape: [rows, columns], extent: [left, right, bottom, top], ...data }, across, down) {
  const pixel = (share, count) => Math.max(0, Math.min(count - 1, Math.floor(share * count)));
  const row = pixel(down, rows), column = pixel(across, columns);
  const steps = data.steps[row * columns + column];
  if (steps === BLANK) return "";
  // Each number gets the digits that a thousandth of its range needs.
  const digits = (value, range) => Math.min(12, 3 + Math.floor(Math.log10(Math.abs(value / range) + 1)));
  const place = (from, to, share) => numberText(from + share * (to - from), digits(from, to - from) + 1);
  const value = data.low + data.step * steps;
  const text = data.isLog ? numberText(Math.exp(value), 3) : numberText(value, digits(value, data.step * BLANK));
  const x = place(left, right, (column + 0.5) / columns), y = place(top, bottom, (row + 0.5) / rows);
  return `${text}\n${data.labels[0]} ${x}, ${data.labels[1]} ${y}`;
}

function readOffMap(event) {
  document.querySelector(".map .readout")?.remove();
  const map = event.target.closest?.("[data-map] .map");
  if (!map) return;
  const box = map.querySelector("img").getBoundingClientRect();
  const across = (event.clientX - box.left) / box.width, down = (event.clientY - box.top) / box.height;
  const text = mapText(dataOfMap(map.closest("figure")), across, down);
  if (text) addElement(map, "div", "readout", text).style[across > 0.5 ? "left" : "right"] = "4px";
}

addEventListener("pointermove", readOffMap);
addEventListener("pointerdown", readOffMap);
