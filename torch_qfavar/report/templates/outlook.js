// Fan charts, densities, fitted quantiles, factors and the backtest.

const HISTORY_PERIODS = Math.max(5 * calendar.perYear, 12);
const sampleDates = range(calendar.observed);

function fanMarks(row, column, step) {
  const { start, levels, values, previous, plugin } = data.fan;
  const observed = data.data[row][column], last = observed.findLastIndex((value) => value != null);
  const past = sampleDates.slice(Math.max(0, last + 1 - HISTORY_PERIODS), last + 1);
  const x = range(calendar.labels.length - last, last);
  // The fan opens from the last observation.
  const lines = values[row][column].map((line) => [observed[last], ...line.slice(last + 1 - start)]);
  const middle = levels.indexOf(0.5);
  const bands = range(middle).map((place) => ({
    x, low: lines[place], high: lines.at(-1 - place), color: BLUE, opacity: 0.2, shade: 0.2 + 0.16 * place,
    label: `${levelName(levels[place])} to ${levelName(levels.at(-1 - place))}`,
  }));
  const others = (found, style, label) => (at(found, row, column) ?? []).filter(Boolean).map((y, place) => ({
    x: range(y.length, start), y, ...style, label: !place && label,
  }));
  const [threshold, atRisk] = ["threshold", "at_risk"].map((name) => riskOf(name, row, column, step));
  return [
    { x: past, y: past.map((date) => observed[date]), color: INK, label: "data" },
    ...bands,
    { x, y: lines[middle], color: BLUE, label: "median" },
    ...others(previous, { color: "#666", dash: "5 3", width: 1.2 }, "previous fit's band"),
    ...others(plugin, { color: INK, dash: "1.5 2", width: 1.2 }, "plug-in quantiles"),
    thresholdMark([past[0], x.at(-1)], [threshold, threshold]),
    { x: [calendar.observed - 1 + data.horizons[step]], y: [atRisk], dots: true, width: 7, color: VERMILION,
      label: "at-risk value" },
  ];
}

const thresholdMark = (x, y) =>
  ({ x, y, color: VERMILION, dash: "7 3", width: 1, label: "edge of the worst tenth" });

function drawFan(box, { row, column, step }) {
  chart(figure(box, "Forecast"), fanMarks(row, column, step), { yLabel: data.units[row] });
}

function drawFans(box, { row, step }) {
  if (!box.closest("details").open) return;
  const list = countriesOf(row).map((column) =>
    ({ title: data.countries[column], marks: fanMarks(row, column, step) }));
  panels(box, null, list, { yLabel: data.units[row] });
}

function drawDensity(box, { row, column, step }) {
  const curve = (place) => {
    const y = data.density.values[row][column][place], [low, high] = data.density.span[row][column][place];
    const x = y.map((_, point) => low + (point * (high - low)) / (y.length - 1));
    // Tails too thin to see would only squeeze the rest.
    const least = 0.004 * largest(y), visible = (height) => height >= least;
    const shown = [Math.max(0, y.findIndex(visible) - 1), y.findLastIndex(visible) + 2];
    return { x: x.slice(...shown), y: y.slice(...shown), label: dateOf(row, data.horizons[place]) };
  };
  const chosen = curve(step), threshold = riskOf("threshold", row, column, step);
  const curves = [{ ...chosen, color: BLUE, width: 2 }];
  if (step > 0) curves.push({ ...curve(0), color: GREY, width: 1.2 });
  const peak = 1.05 * largest(heights(curves));
  const label = `worst tenth: ${odds(riskOf("probability", row, column, step))} chance`;
  const marks = [
    ...curves,
    { ...tailOf(chosen, threshold, data.upper[row]), label },
    { ...thresholdMark([threshold, threshold], [0, peak]), label: null },
  ];
  chart(figure(box, "Distribution of outcomes"), marks, {
    xLabel: data.units[row], yLabel: "probability density", xTicks: numberTicks, yRange: [0, peak],
  });
}

/** The area under a curve beyond a threshold. */
function tailOf({ x, y }, threshold, upper) {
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

/** A line for each level, over its band. Each of `values` is the median, then the band's ends. */
function bandedLines(x, levels, values, width) {
  const shown = levels.map((level, place) => [level, values[place]]).filter(([, line]) => line);
  return [
    ...shown.map(([level, [, low, high]]) => ({ x, low, high, color: levelStyle(level).color, opacity: 0.14 })),
    ...shown.map(([level, [y]]) => ({ x, y, ...levelStyle(level), width, label: quantileName(level) })),
  ];
}

function quantileLines(x, levels, values, width) {
  return levels.flatMap((level, place) => (at(values, place)
    ? { x, y: values[place], color: levelStyle(level).color, width, label: quantileName(level) } : []));
}

function drawFitted(box, { row, column }) {
  const marks = [
    { x: sampleDates, y: (data.fittedData ?? data.data)[row][column], dots: true, color: GREY, label: "data" },
    ...quantileLines(sampleDates, data.levels, data.fitted[row][column], 1),
  ];
  chart(figure(box, `Fitted quantiles of ${seriesName(row, column)}`), marks, { yLabel: data.fittedUnits[row] });
}

function drawFactors(box, { row }) {
  const { levels, values } = data.factors;
  if (!values[row]) return box.append(note("A quarterly indicator has no factors. It follows the monthly ones."));
  const marks = bandedLines(sampleDates, levels, values[row], 1).map((mark) => ({ ...mark, dash: null }));
  const title = `${data.indicators[row]} factor${levels.length > 1 ? "s" : ""}, with 68% bands`;
  chart(figure(box, title), marks, { yLabel: data.fittedUnits[row] });
}

function drawScores(box, { row }) {
  const { models, horizons, scores } = data.backtest;
  const rows = horizons.flatMap((horizon, step) => models.flatMap((model, place) => {
    const score = (name) => at(scores[name], row, step, place);
    return score("count") ? [[periods(horizon), model, percent(score("coverage")),
      number(score("tail_loss"), 3), number(score("crps"), 3), number(score("count"), 0)]] : [];
  }));
  figure(box, `Scores for ${data.indicators[row]}, over all countries`).append(rows.length
    ? table(["Horizon", "Model", "Coverage", "Tail loss", "CRPS", "Forecasts"], rows)
    : note("The backtest leaves out this indicator."));
}

function drawTrack(box, { row, column, step }) {
  const { models, horizons, levels, origins, values, actual, units } = data.backtest;
  const place = nearest(horizons, data.horizons[step]), horizon = horizons[place];
  const made = figure(box, `${models[0]} forecasts of ${seriesName(row, column)}, ${periods(horizon)} ahead`);
  const outcomes = at(actual, row, column, place);
  if (!outcomes) return made.append(note("The backtest has no such forecasts."));
  const x = origins.map((origin) => origin + horizon), lines = values[row][column][place];
  const marks = [
    ...quantileLines(x, levels, lines, 1.3).map((mark) => ({ ...mark, dots: runs(mark.y).flat().length < 2 })),
    { x, y: outcomes, dots: true, width: 4, color: "#777", label: "what happened" },
  ];
  chart(made, marks, { yLabel: units[row], xRange: extent(x.filter((_, date) => outcomes[date] != null)) });
}
