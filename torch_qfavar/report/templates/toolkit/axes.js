// Text widths, ticks and ranges.

const FONT_SIZE = 12;
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `${FONT_SIZE}px ${getComputedStyle(document.body).fontFamily}`;
// Text in an SVG can come out a little wider than on a canvas.
const textWidth = (text) => 1.08 * ruler.measureText(text).width;

function shortened(text, width) {
  const letters = [...text];
  if (textWidth(text) <= width) return text;
  while (letters.length > 1 && textWidth(`${letters.join("")}…`) > width) letters.pop();
  return `${letters.join("")}…`;
}

/** Round positions between two ends, each with its label. */
function numberTicks(low, high, count, least = 0) {
  const rough = Math.max((high - low) / Math.max(count, 2), least);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const first = Math.ceil(low / step - 1e-9);
  return range(Math.floor(high / step + 1e-9) - first + 1, first)
    .map((multiple) => [multiple * step, number(multiple * step, decimals)]);
}

const wholeTicks = (low, high, count) => numberTicks(low, high, count, 1);
const percentTicks = (low, high, count) =>
  numberTicks(low, high, count).map(([share]) => [share, levelName(share)]);

/** Positions count periods from the panel's first date. */
function dateTicks(low, high, count) {
  const { perYear, phase, firstYear, labels } = calendar;
  const parts = [1, 2, 3, 6].filter((step) => step < perYear && perYear % step === 0);
  const steps = [...parts, ...[1, 2, 5, 10, 20, 50, 100, 500].map((years) => years * perYear)];
  const room = (step) => count * (step < perYear ? 0.7 : 1.2);
  const step = steps.find((size) => (high - low) / size <= room(size)) ?? steps.at(-1);
  const elapsed = (place) => firstYear * perYear + phase + place;
  return range(Math.floor(high) - Math.ceil(low) + 1, Math.ceil(low))
    .filter((place) => elapsed(place) % step === 0)
    .map((place) => [place, step < perYear ? labels[place] : String(elapsed(place) / perYear)]);
}

function extent(values, margin = 0) {
  const known = values.filter((value) => value != null);
  const low = smallest(known), high = largest(known);
  const pad = high > low ? margin * (high - low) : 0.5 * Math.min(Math.abs(low) || 1, 1e6);
  return [low - pad, high + pad];
}
