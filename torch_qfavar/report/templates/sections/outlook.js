// Fan charts, their tables, and densities.

const HISTORY_PERIODS = Math.max(3 * calendar.perYear, 12);

const thresholdMark = (row, x, y) =>
  ({ x, y, color: VERMILION, dash: "7 3", width: 1, label: `${badName(row)} from here`, readings: [] });

function fanMarks(row, column, step) {
  const { start, levels, values, previous, plugin } = data.fan, past = pastMark(row, column, HISTORY_PERIODS);
  const fan = fanOf(row, past, start, values[row][column]);
  const others = (found, their, style, label, whose) => (at(found, row, column) ?? []).flatMap((line, place) => {
    const { x, y } = thinned(row, start, line ?? []);
    return line ? { x, y, ...style, label: !place && label, readings: [[whose + caseName(their[place]), y]] } : [];
  }).reverse();
  const [threshold, atRisk] = ["threshold", "at_risk"].map((name) => riskOf(name, row, column, step));
  return [
    past, ...fan,
    ...others(previous, [levels[0], levels.at(-1)], { color: "#666", dash: "5 3", width: 1.2 }, "last round's range", "last round: "),
    ...others(plugin, data.levels, { color: INK, dash: "1.5 2", width: 1.2 }, "without future shocks", "without shocks: "),
    thresholdMark(row, [past.x[0], fan[0].x.at(-1)], [threshold, threshold]),
    { x: [periodEnd(row, dateAt(step))], y: [atRisk], dots: true, width: 7, color: VERMILION, label: "bad case", readings: [] },
  ];
}

seriesPart("fan", (box, { row, column, step }) => {
  chart(figure(box, `Forecast of ${seriesText(row, column)}`), fanMarks(row, column, step), forecastAxes(row, step));
});

part("fans", (box, { row, step }) => {
  const list = countriesOf(row).map((column) => ({ title: countryTitle(column), marks: fanMarks(row, column, step) }));
  panels(box, `Forecasts of ${indicatorText(row)}`, list, { ...forecastAxes(row, step), leastWidth: innerWidth < 640 ? 165 : 220 });
});

/** Each row is a name and the fan's quantiles. */
function quantileTable(row, key, rows) {
  const heading = (level) => (level === 0.5 ? "Central forecast" : caseName(level));
  const cells = (values) => values.map((value, place) =>
    html("td", { class: data.fan.levels[place] === 0.5 && "picked" }, valueOf(row, value)));
  return table([key, ...data.fan.levels.map(heading)], rows.map(([name, values]) => [name, ...cells(values)]), { kind: "dated" });
}

seriesPart("quantiles", (box, { row, column }) => {
  const { start, values } = data.fan, lines = values[row][column];
  // Periods that have passed but are not yet published, and the main horizons.
  const dates = [...range(calendar.observed - start, start).slice(-6), ...data.horizons.map((_, step) => dateAt(step))];
  const rows = new Map(dates.filter((date) => lines[0][date - start] != null)
    .map((date) => [dateName(row, date), lines.map((line) => line[date - start])]));
  figure(box, `Forecast of ${seriesText(row, column)}, by date${bracketed(data.units[row])}`)
    .append(quantileTable(row, "Date", [...rows]));
});

seriesPart("years", (box, { row, column }) => {
  const { years, values, units, lacking } = data.years;
  const rows = years.map((year, place) => [String(year), at(values, row, column, place)]).filter(([, found]) => found);
  if (!rows.length) return missing(box, `There is no table by calendar year: ${lacking[row]}.`);
  figure(box, `Forecast of ${seriesText(row, column)}${bracketed(units[row])}`).append(
    quantileTable(row, "Year", rows),
    note("A year's figure includes what is already published of it."));
});

seriesPart("density", (box, { row, column, step }) => {
  const values = at(data.density?.values, row, column, step);
  if (!values) return missing(box, "The spread of outcomes could not be drawn. The appendix says why.");
  const [low, high] = data.density.span[row][column][step];
  // Tails too thin to see would only squeeze the rest.
  const visible = (height) => height >= 0.004 * largest(values);
  const shown = [Math.max(0, values.findIndex(visible) - 1), values.findLastIndex(visible) + 2];
  const x = values.map((_, point) => low + (point * (high - low)) / (values.length - 1)).slice(...shown), y = values.slice(...shown);
  const threshold = riskOf("threshold", row, column, step), peak = 1.05 * largest(y);
  const marks = [
    { x, y, color: BLUE, width: 2, readings: [["probability density", y]] },
    { ...tailOf(x, y, threshold, data.upper[row]), label: `${badName(row)}: ${odds(riskOf("probability", row, column, step))} chance` },
    { ...thresholdMark(row, [threshold, threshold], [0, peak]), label: null },
  ];
  chart(figure(box, `Possible outcomes in ${dateName(row, dateAt(step))}`), marks, {
    xLabel: seriesText(row, column) + bracketed(data.units[row]), yLabel: "The higher the curve, the likelier", unit: "",
    yTicks: () => [], yRange: [0, peak], focus: riskOf("median", row, column, step),
  });
});

/** The area under a curve beyond a threshold. */
function tailOf(x, y, threshold, upper) {
  const points = x.map((value, place) => [value, y[place]]);
  const next = x.findIndex((value) => value > threshold);
  if (next > 0) {
    const part = (threshold - x[next - 1]) / (x[next] - x[next - 1]);
    points.splice(next, 0, [threshold, y[next - 1] + part * (y[next] - y[next - 1])]);
  }
  const kept = points.filter(([value]) => (upper ? value >= threshold : value <= threshold));
  return {
    x: kept.map(([value]) => value), low: kept.map(() => 0), high: kept.map(([, height]) => height),
    color: VERMILION, opacity: 0.3,
  };
}
