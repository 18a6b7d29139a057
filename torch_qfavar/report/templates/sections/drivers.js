// Responses and decompositions.

const FACTORS = data.countries.length;

const endName = (level) => (level === 0.5 ? caseName(level) : `${level < 0.5 ? "low" : "high"} end of the range`);

/** Say that a chart is missing, and why. `found` is its part of the data. */
function missingStructure(box, what, found, { row, column, common }) {
  const reason = !found ? "They could not be worked out for this fit: see the warnings in the appendix."
    : !common && data.derived[row][column] ? DERIVED
    : data.quarterly[row] ? `It is quarterly, and follows the monthly indicators. ${common ? "Pick its country instead." : "Pick one of those instead."}`
      : "The model does not give them for this series.";
  missing(box, `There are no ${what} for ${common ? `the factors of ${indicatorText(row)}` : seriesText(row, column)}. ${reason}`);
}

function subjectOf({ row, column, common }) {
  return common ? [FACTORS, `${indicatorText(row)}, common to all countries`] : [column, seriesText(row, column)];
}

/** Of the levels that have values, the place of the one nearest to the at-risk level. */
function tailPlace(levels, values, row) {
  return nearest(levels.map((level, place) => (at(values, place) ? level : Infinity)), atRiskLevel(row));
}

function responsePanels(box, title, { shocks, levels }, lines, yLabel, name) {
  const list = shocks.map((shock, place) => {
    const values = lines.map((level) => at(level, place)), x = range(values.find(Boolean)[0].length);
    return { title: `A rise in ${shock.text}`, marks: bandedLines(x, levels, values, { name }) };
  });
  panels(box, title, list, {
    xLabel: `${calendar.period}s later`, yLabel, xTicks: wholeTicks, focus: 0, height: 210,
    yRange: extent([0, ...heights(list.flatMap((panel) => panel.marks))], 0.05),
  });
}

seriesPart("risk-response", (box, { row, column }) => {
  const lines = at(data.riskResponse?.values, row, column);
  if (!lines) return missingStructure(box, "responses", data.riskResponse, { row, column });
  responsePanels(box, `Change in the forecast of ${seriesText(row, column)}`, data.riskResponse, lines, data.responseUnits[row], endName);
});

seriesPart("history", (box, { row, column }) => {
  const common = at(data.history?.values, row, FACTORS), byLevel = common ?? at(data.history?.values, row, column);
  if (!byLevel) return missingStructure(box, "past drivers", data.history, { row, column });
  const { shocks, levels } = data.history, place = tailPlace(levels, byLevel, row);
  const sources = range(shocks.length).filter((source) => byLevel[place][source]);
  // A quarterly series has parts only where a quarter ends.
  const x = sampleDates.filter((date) => byLevel[place][sources[0]][date] != null);
  const lines = sources.map((source) => x.map((date) => byLevel[place][source][date]));
  const total = x.map((_, date) => sum(lines.map((line) => line[date])));
  const marks = [
    ...stacker(sources.map((source) => shocks[source].title), [lines])(x, lines),
    { x, y: total, color: "#fff", width: 2.6 },
    { x, y: total, color: INK, width: 1.3, label: "All together" },
  ];
  const subject = common ? `${indicatorText(row)} across countries` : seriesText(row, column);
  chart(figure(box, `What has moved the ${endName(levels[place])} for ${subject}`), marks, { ...overDates(row), yLabel: data.modelUnits[row], height: 300 });
});

seriesPart("irf", (box) => {
  const [column, subject] = subjectOf(view), lines = at(data.irf?.values, view.row, column);
  if (!lines) return missingStructure(box, "impulse responses", data.irf, view);
  responsePanels(box, `Impulse responses of ${subject}`, data.irf, lines, data.modelUnits[view.row]);
});

seriesPart("fevd", (box) => {
  const [column, subject] = subjectOf(view), byLevel = at(data.fevd?.values, view.row, column);
  if (!byLevel) return missingStructure(box, "variance shares", data.fevd, view);
  const stack = stacker(data.fevd.shocks.map(({ title }) => title), byLevel.filter(Boolean));
  const list = byLevel.flatMap((lines, place) => (lines
    ? { title: quantileName(data.fevd.levels[place]), marks: stack(range(lines[0].length), lines) } : []));
  panels(box, `Variance decomposition of ${subject}`, list, {
    xLabel: `${calendar.period}s after impact`, yLabel: "share of forecast-error variance", height: 230,
    xTicks: wholeTicks, yTicks: percentTicks, yRange: [0, 1], format: percent,
  });
});
