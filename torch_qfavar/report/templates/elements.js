// The page's data, and helpers that build its elements. Names only ever become text nodes.

const data = JSON.parse(document.getElementById("payload").textContent);
const { calendar } = data;

// Okabe and Ito's colours, and for stacks Paul Tol's: colour-blind readers can tell them apart.
const BLUE = "#0072b2", VERMILION = "#d55e00", INK = "#222222", GREY = "#8a8a8a";
const STACK_COLORS = [
  "#332288", "#88ccee", "#117733", "#ddcc77", "#882255", "#44aa99", "#cc6677", "#999933", "#aa4499",
];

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

/** Add a box with a heading, and return it. */
function figure(parent, title, tag = "h3") {
  return parent.appendChild(html("figure", {}, html(tag, {}, title)));
}

function note(...text) {
  return html("p", { class: "note" }, text);
}

function table(headings, rows, kind = null) {
  const head = html("tr", {}, headings.map((heading) => html("th", { scope: "col" }, heading)));
  const body = rows.map(([name, ...cells]) =>
    html("tr", {}, html("th", { scope: "row" }, name),
      cells.map((cell) => (cell instanceof Element ? cell : html("td", {}, cell)))));
  return html("div", { class: "scroll" },
    html("table", { class: kind }, html("thead", {}, head), html("tbody", {}, body)));
}

/** An entry of a nested list. Any part that is empty is stored as one null. */
function at(values, ...places) {
  return places.reduce((part, place) => part?.[place], values) ?? null;
}

const range = (count, first = 0) => Array.from({ length: count }, (_, place) => first + place);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const largest = (values) => values.reduce((most, value) => Math.max(most, value), -Infinity);
const smallest = (values) => values.reduce((least, value) => Math.min(least, value), Infinity);

function nearest(values, target) {
  const gaps = values.map((value) => Math.abs(value - target));
  return gaps.indexOf(smallest(gaps));
}

function number(value, decimals) {
  if (value == null) return "–";
  const plain = decimals <= 6 && Math.abs(value) < 1e9;
  const text = plain ? value.toFixed(decimals) : value.toExponential(2).replace(/\.?0+e/, "e");
  return Number(text) === 0 ? text.replace(/-|e.*/g, "") : text.replace(/^-/, "−");
}

const percent = (share) => (share == null ? "–" : `${Math.round(100 * share)}%`);
/** A simulated probability is never shown as certain. */
const odds = (share) => (share >= 0.995 ? ">99%" : share < 0.005 ? "<1%" : percent(share));
const levelName = (level) => `${Number((100 * level).toPrecision(6))}%`;
const quantileName = (level) => (level === 0.5 ? "median" : `${levelName(level)} quantile`);
const periods = (count) => `${count} ${calendar.period}${count === 1 ? "" : "s"}`;
const dateAhead = (horizon) => calendar.labels[calendar.observed - 1 + horizon];
/** A date's label for an indicator. A quarterly one's is that of the quarter. */
function dateOf(row, horizon) {
  const months = calendar.phase + calendar.observed - 1 + horizon;
  if (!data.quarterly[row]) return dateAhead(horizon);
  return `${calendar.firstYear + Math.floor(months / 12)} Q${Math.floor((months % 12) / 3) + 1}`;
}
const seriesName = (row, column) => `${data.indicators[row]} in ${data.countries[column]}`;
const countriesOf = (row) => range(data.countries.length).filter((column) => data.data[row][column]);
const atRiskLevel = (row) => data.fan.levels.at(data.upper[row] ? -1 : 0);

/** Lines differ in dash as well as colour, for pages printed in grey. */
function levelStyle(level) {
  if (level === 0.5) return { color: INK };
  return level < 0.5 ? { color: BLUE, dash: "5 2" } : { color: VERMILION, dash: "2 1.5" };
}
