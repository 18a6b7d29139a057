// The page's data, and helpers for elements and lists. Names only ever become text nodes.

const data = JSON.parse(document.getElementById("payload").textContent);
const { calendar } = data;

// Okabe and Ito's colours, and for stacks Paul Tol's: colour-blind readers can tell them apart.
const BLUE = "#0072b2", VERMILION = "#d55e00", INK = "#222222", GREY = "#8a8a8a";
const STACK_COLORS = [
  "#332288", "#88ccee", "#117733", "#ddcc77", "#882255", "#44aa99", "#cc6677", "#999933", "#aa4499",
];

/** An attribute that is a function listens for that event. Null and false are left out. */
function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value == null || value === false) continue;
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** An entry of a nested list. Any part that is empty is stored as one null. */
function at(values, ...places) {
  return places.reduce((part, place) => part?.[place], values) ?? null;
}

const range = (count, first = 0) => Array.from({ length: count }, (_, place) => first + place);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const largest = (values) => values.reduce((most, value) => Math.max(most, value), -Infinity);
const smallest = (values) => values.reduce((least, value) => Math.min(least, value), Infinity);
const clamped = (value, low, high) => Math.max(low, Math.min(value, high));

function nearest(values, target) {
  const gaps = values.map((value) => Math.abs(value - target));
  return gaps.indexOf(smallest(gaps));
}

// A series is a row, which is an indicator and its bad tail, and a column, which is a country.
// A step is a place among the main horizons, and a date a place among the calendar's periods.
const hasSeries = (row, column) => at(data.data, row, column) != null;
const countriesOf = (row) => data.countryOrder.filter((column) => hasSeries(row, column));
const riskOf = (name, row, column, step) => at(data.risk[name], row, column, step);
const atRiskLevel = (row) => data.fan.levels.at(data.upper[row] ? -1 : 0);
const lastDate = calendar.observed - 1;
const sampleDates = range(calendar.observed);
const dateAt = (step) => lastDate + data.horizons[step];
/** The date on which the series' own period ends: for a quarterly one, the quarter's last month. */
const periodEnd = (row, date) => (data.quarterly[row] ? date + 2 - ((calendar.phase + date) % 3) : date);

/** The dates and values to draw of a line that starts at `first`. A quarterly series has its value
 * in each month of the quarter, and is drawn at the quarter's end. */
function thinned(row, first, values) {
  const kept = range(values.length).filter((place) => periodEnd(row, first + place) === first + place || place === values.length - 1);
  return { x: kept.map((place) => periodEnd(row, first + place)), y: kept.map((place) => values[place]) };
}
