// The axes of a zoomed plot: where each value is drawn, and which ticks it gets.

const MARGIN = 0.04; // of the values' range, on each side
const LETTER = 7, GAP = 10, LEAST_MARGIN = 40; // pixels, as in svg.py
const OVERHANG = 24; // pixels beyond a plot's right edge, into which its last label may reach
const SECOND = 1000, MINUTE = 60 * SECOND, HOUR = 60 * MINUTE, DAY = 24 * HOUR, MONTH = 30.44 * DAY;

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
    if (layer.columns.length > 1 || layer.kind === "spans") continue;
    for (const value of layer.kind === "level" ? layer.y : layer.columns[0].values.subarray(first, end)) {
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  if (!(low <= high)) return axisOf(1, 10, isLog);
  if (!panel.bandRoom) return axisOf(low, high, isLog);
  // The axis grows toward the intervals, as far as it may.
  const plain = axisOf(low, high, isLog);
  const lowest = plain.value(-panel.bandRoom), highest = plain.value(1 + panel.bandRoom);
  for (const { columns } of panel.layers.filter((layer) => layer.columns.length > 1)) {
    for (const value of columns[0].values.subarray(first, end)) if (value < low) low = Math.max(value, lowest);
    for (const value of columns[1].values.subarray(first, end)) if (value > high) high = Math.min(value, highest);
  }
  return axisOf(low, high, isLog);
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
  const staysOnThePage = ([value, text]) => (LETTER * text.length) / 2 <= (1 - axis.share(value)) * pixels + OVERHANG;
  for (let most = Math.max(2, Math.floor(pixels / 55)); ; most--) {
    const ticks = isDated ? dateTicks(axis, most) : numberTicks(axis, most);
    const needed = ticks.length * (LETTER * Math.max(0, ...ticks.map(([, text]) => text.length)) + 2 * GAP);
    if (needed <= pixels || most <= 2) return ticks.filter(staysOnThePage);
  }
}
