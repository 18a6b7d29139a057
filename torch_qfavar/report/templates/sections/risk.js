// The heat map, and the bad cases.

// The least percentage of each class, its fill and its text. They darken as risk rises.
const HEAT = [
  [0, "#f4f4f4", INK], [data.limits.raised, "#fee3b8", INK], [30, "#fdb863", INK],
  [50, "#e08214", "#000"], [75, "#8c3b04", "#fff"],
];

/** In percentage points, between the rounded figures that the page shows. */
function changeOf(row, column, step) {
  const [now, then] = ["probability", "previous_probability"].map((name) => riskOf(name, row, column, step));
  return then == null ? null : Math.round(100 * now) - Math.round(100 * then);
}

function chanceInWords(row, column, step) {
  const [chance, before, threshold] = ["probability", "previous_probability", "threshold"].map((name) => riskOf(name, row, column, step));
  return `The chance of ${seriesText(row, column)} being ${beyond(row)} ${amount(row, threshold)} in ` +
    `${dateName(row, dateAt(step))} is ${odds(chance)}.${before == null ? "" : ` Last round it was ${odds(before)}.`}`;
}

/** An indicator's threshold, if its countries have the same one. */
function thresholdInWords(row, step) {
  const [edge, ...others] = new Set(countriesOf(row).map((column) => riskOf("threshold", row, column, step)));
  if (data.basis[row].every((basis) => basis === "own")) return `too ${badSide(row)} for the country`;
  const limit = others.length ? "each one's threshold" : amount(row, edge);
  return `${beyond(row)} ${limit}${data.basis[row].includes("policy") ? "*" : ""}`;
}

part("heat", (box, { row, column, step }) => {
  const heading = (row) => [indicatorTitle(row), aside(thresholdInWords(row, step))];
  const cell = (row, column) => {
    const chance = riskOf("probability", row, column, step), points = changeOf(row, column, step);
    const [, fill, ink] = HEAT.findLast(([least]) => Math.round(100 * chance) >= least);
    const arrow = Math.abs(points) >= data.limits.change && aside(points > 0 ? `▲${points}` : `▼${-points}`);
    const record = [
      ["date", dateName(row, dateAt(step))], ["side", beyond(row)], ["threshold", riskOf("threshold", row, column, step)],
      ["chance", chance], ["last round's chance", riskOf("previous_probability", row, column, step)],
    ];
    return { fill, ink, content: [odds(chance), arrow], hint: chanceInWords(row, column, step), record };
  };
  const classes = HEAT.map(([least, color], place) =>
    patch(color, `${least}–${(HEAT[place + 1]?.[0] ?? 101) - 1}%${place || hasPolicyThresholds ? "" : ": normal or less"}`));
  figure(box, `Chance of ${BAD_OUTCOME} in ${calendar.labels[dateAt(step)]}`).append(
    heatTable(heading, cell), legend(classes),
    note(data.basis.flat().includes("own") && "“For the country” means among the worst tenth of its own record.",
      hasPolicyThresholds && " * A threshold chosen for this report.",
      data.risk.previous_probability && " ▲▼: points since the last round."),
    html("p", { id: "picked-chance", class: "on-screen" }, hasSeries(row, column) ? chanceInWords(row, column, step) : noSeries()));
});

function drawBadCases(box, { row, step }) {
  const latest = (column) => {
    const values = data.data[row][column], last = values.findLastIndex((value) => value != null);
    return [valueOf(row, values[last]), dateName(row, last)];
  };
  const nowcast = (column, date) => at(data.fan.values[row][column].at(data.upper[row] ? -1 : 0), date - data.fan.start);
  // The last quarter that has ended, if it is not yet published.
  const ended = [lastDate - ((calendar.phase + calendar.observed) % 3)].filter((date) =>
    data.quarterly[row] && countriesOf(row).some((column) => nowcast(column, date) != null));
  // Two horizons can fall in one quarter.
  const dates = data.horizons.map((_, place) => dateName(row, dateAt(place)));
  const steps = range(dates.length).filter((place) => dates.indexOf(dates[place]) === place);
  const usual = latest(countriesOf(row)[0])[1], compared = data.risk.previous_at_risk?.[row];
  const headings = [
    "Country", ["Latest", aside(usual)], ...ended.map((date) => [dateName(row, date), aside("not yet out")]),
    ...steps.map((place) => dates[place]),
    ...(compared ? [["Last round", aside(data.news ? `for ${dates[step]}` : `${periods(data.horizons[step])} ahead`)]] : []),
  ];
  const rows = countriesOf(row).map((column) => [
    countryTitle(column), [latest(column)[0], latest(column)[1] !== usual && aside(`(${latest(column)[1]})`)],
    ...ended.map((date) => valueOf(row, nowcast(column, date))),
    ...steps.map((place) => html("td", { class: dates[place] === dates[step] && "picked" }, valueOf(row, riskOf("at_risk", row, column, place)))),
    ...(compared ? [valueOf(row, at(compared, column, step))] : []),
  ]);
  figure(box, `The bad case for ${indicatorText(row)}${data.indicators[row].suffix}${bracketed(data.units[row])}`)
    .append(table(headings, rows), note(badCaseMeans(row)));
}

part("at-risk", drawBadCases);

// Paper has no pickers, so it gets every indicator's table.
part("other-at-risk", (box) => {
  for (const row of range(data.indicators.length)) {
    if (row !== view.row) drawBadCases(box, { ...view, row });
  }
});
