// The first screen: the heat map, the at-risk values and the changes.

// The least percentage of each class, its fill and its text. They darken as risk rises.
const HEAT = [
  [0, "#f4f4f4", INK], [16, "#fee3b8", INK], [30, "#fdb863", INK],
  [50, "#e08214", "#000"], [75, "#8c3b04", "#fff"],
];
// With 4,000 paths, smaller changes in a probability can be simulation noise.
const LEAST_CHANGE = 3;
const MOST_CHANGES = 5;

const riskOf = (name, row, column, step) => at(data.risk[name], row, column, step);
const everySeries = () =>
  data.indicators.flatMap((_, row) => countriesOf(row).map((column) => [row, column]));

function byRisk(step) {
  return everySeries().sort((a, b) => riskOf("probability", ...b, step) - riskOf("probability", ...a, step));
}

/** In percentage points, between the rounded figures that the page shows. */
function change(row, column, step) {
  const [now, then] = ["probability", "previous_probability"].map((name) => riskOf(name, row, column, step));
  return then == null ? null : Math.round(100 * now) - Math.round(100 * then);
}

const arrow = (points) => (points > 0 ? `▲${points}` : `▼${-points}`);

/** Enough decimals to show a hundredth of the range of the indicator's narrowest series. */
function decimalsOf(row) {
  const spans = countriesOf(row).map((column) => extent(data.data[row][column])).map(([a, b]) => b - a);
  return Math.max(0, 2 - Math.floor(Math.log10(smallest(spans))));
}

function drawHeadline(box, { step }) {
  const ranked = byRisk(step);
  const raised = ranked.filter((series) => Math.round(100 * riskOf("probability", ...series, step)) >= HEAT[2][0]);
  const [row, column] = ranked[0];
  const threshold = number(riskOf("threshold", row, column, step), decimalsOf(row));
  box.append(
    `For ${dateOf(row, data.horizons[step])}, the risk is highest for `,
    html("strong", {}, seriesName(row, column)),
    `: its chance of being ${data.upper[row] ? "above" : "below"} ${threshold} (${data.units[row]}) is ` +
    `${odds(riskOf("probability", row, column, step))}. ` +
    (raised.length ? `The risk is ${HEAT[2][0]}% or more in ${raised.length} of ${ranked.length} series.` : ""));
}

/** A country × indicator table of buttons. `cell` gives a series' fill, ink and content. */
function heatTable(picked, heading, cell) {
  const button = (row, column) => {
    if (!data.data[row][column]) return html("td", { title: "No such series" }, "–");
    const [fill, ink, ...content] = cell(row, column);
    return html("td", { style: `background: ${fill}; color: ${ink}` }, html("button", {
      type: "button", title: seriesName(row, column), "data-series": `${row} ${column}`,
      "aria-pressed": String(row === picked.row && column === picked.column),
      click: () => pick({ row, column }),
    }, content));
  };
  const rows = data.countries.map((name, column) =>
    [name, ...data.indicators.map((_, row) => button(row, column))]);
  const made = table(["Country", ...data.indicators.map(heading)], rows, "heat");
  made.style.setProperty("--indicators", data.indicators.length);
  return made;
}

function drawHeat(box, picked) {
  const { step } = picked, horizon = data.horizons[step];
  const heading = (name, row) => [name, html("small", {}, data.upper[row] ? "too high" : "too low")];
  const cell = (row, column) => {
    const chance = riskOf("probability", row, column, step), points = change(row, column, step);
    const [, fill, ink] = HEAT.findLast(([least]) => Math.round(100 * chance) >= least);
    return [fill, ink, odds(chance), Math.abs(points) >= LEAST_CHANGE && html("small", {}, arrow(points))];
  };
  const classes = HEAT.map(([least, color], place) => ({
    low: [], color, opacity: 1, label: `${least}–${(HEAT[place + 1]?.[0] ?? 101) - 1}%`,
  }));
  figure(box, `Tail risk in ${dateAhead(horizon)}, ${periods(horizon)} ahead`)
    .append(heatTable(picked, heading, cell), legend(classes));
}

function drawAtRisk(box, picked) {
  const { row, step } = picked, decimals = decimalsOf(row), level = atRiskLevel(row);
  const compared = data.risk.previous_at_risk?.[row];
  const latest = (column) => {
    const values = data.data[row][column], last = values.findLastIndex((value) => value != null);
    const early = last < calendar.observed - 1 && html("small", {}, ` (${dateOf(row, last + 1 - calendar.observed)})`);
    return [number(values[last], decimals), early];
  };
  const cells = (column) => data.horizons.map((_, place) =>
    html("td", { class: place === step && "picked" }, number(riskOf("at_risk", row, column, place), decimals)));
  const nowcast = (column, horizon) =>
    data.fan.values[row][column].at(data.upper[row] ? -1 : 0)[calendar.observed - 1 + horizon - data.fan.start];
  // The last quarter that has ended, if it is not yet published.
  const ended = [-((calendar.phase + calendar.observed) % 3)].filter((horizon) =>
    data.quarterly[row] && countriesOf(row).some((column) => nowcast(column, horizon) != null));
  const headings = [
    "Country", ["Latest", !data.quarterly[row] && html("small", {}, dateAhead(0))],
    ...ended.map((horizon) => ["Nowcast", html("small", {}, dateOf(row, horizon))]),
    ...data.horizons.map((horizon) => [`+${horizon}`, html("small", {}, dateOf(row, horizon))]),
    ...(compared ? [[`+${data.horizons[step]}`, html("small", {}, "last fit")]] : []),
  ];
  const rows = countriesOf(row).map((column) => [
    data.countries[column], latest(column), ...ended.map((horizon) => number(nowcast(column, horizon), decimals)),
    ...cells(column),
    ...(compared ? [number(at(compared, column, step), decimals)] : []),
  ]);
  const [chance, side] = data.upper[row] ? [1 - level, "higher"] : [level, "lower"];
  figure(box, `${data.indicators[row]} at risk (${data.units[row]})`).append(
    table(headings, rows),
    note(`The ${quantileName(level)}, by ${calendar.period}s ahead: the chance of a ${side} value is ${levelName(chance)}.`));
}

/** Paper has no pickers, so it gets every indicator's table. */
function drawOtherAtRisk(box, picked) {
  for (const row of range(data.indicators.length)) {
    if (row !== picked.row) drawAtRisk(box, { ...picked, row });
  }
}

function drawChanges(box, { step }) {
  const moved = everySeries()
    .map(([row, column]) => [seriesName(row, column), change(row, column, step)])
    .filter(([, points]) => Math.abs(points) >= LEAST_CHANGE)
    .sort((a, b) => Math.abs(b[1]) - Math.abs(a[1]));
  const line = (word, sign) => {
    const some = moved.filter(([, points]) => points * sign > 0);
    const most = some.slice(0, MOST_CHANGES).map(([name, points]) => `${name}\u00a0${arrow(points)}`);
    return some.length > 0 && html("p", {}, html("strong", {}, `${word} in ${some.length} series: `),
      most.join(", "), some.length > MOST_CHANGES ? ", …" : ".");
  };
  filled(figure(box, "Changes in risk since the previous fit, in percentage points"), {}, moved.length
    ? [line("Up", 1), line("Down", -1)]
    : [html("p", {}, `No series' risk has moved by ${LEAST_CHANGE} points or more.`)]);
}

function drawCommonality(box, picked) {
  const cell = (row, column) => {
    const share = at(data.commonality, row, column);
    return [`rgba(0, 114, 178, ${0.45 * share})`, INK, percent(share)];
  };
  figure(box, "How much of each series its indicator's factors explain (R²)")
    .append(heatTable(picked, (name) => name, cell));
}
