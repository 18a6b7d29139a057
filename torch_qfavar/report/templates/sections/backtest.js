// The track record: verdicts, past forecasts, episodes and calibration.

/** The place of the backtest's horizon nearest to the picked one, among those with this indicator. */
function testedStep(row, step) {
  const { horizons, verdicts } = data.backtest;
  return nearest(horizons.map((horizon, place) => (verdicts[row][place] ? horizon : 1e9)), data.horizons[step]);
}

function aheadInWords(place) {
  const horizon = data.backtest.horizons[place];
  return horizon > 0 ? `${periods(horizon)} ahead` : horizon ? `${periods(-horizon)} back` : `for the current ${calendar.period}`;
}

const notTested = (subject) => `The backtest has no forecasts of ${subject}.`;
/** One row for each indicator, since a verdict is about both tails. */
const testedRows = () => range(data.indicators.length)
  .filter((row) => !row || indicatorText(row) !== indicatorText(row - 1));

part("verdicts", (box, { step }) => {
  const rows = testedRows().map((row) => {
    const place = testedStep(row, step), [grade, text] = data.backtest.verdicts[row][place] ?? [];
    return grade ? [[indicatorTitle(row), aside(aheadInWords(place))], [html("strong", {}, `Its ranges were ${grade}.`), ` ${text}`]]
      : [indicatorTitle(row), "The backtest leaves it out."];
  });
  figure(box, "Did the forecast ranges hold?").append(table(["Indicator", "Verdict"], rows, { kind: "wordy" }));
});

/** The dates that an episode's years span. */
const episodeDates = ([first, last]) =>
  [first, last + 1].map((year) => (year - calendar.firstYear) * calendar.perYear - calendar.phase - 0.5);

seriesPart("track", (box, { row, column, step }) => {
  const { levels, origins, horizons, values, actual, units, episodes } = data.backtest;
  const place = testedStep(row, step), outcomes = at(actual, row, column, place);
  if (!outcomes) return missing(box, notTested(seriesText(row, column)));
  // A quarterly series is forecast from some origins only, and its lines should join them.
  const kept = range(origins.length).filter((origin) => outcomes[origin] != null).sort((a, b) => origins[a] - origins[b]);
  const x = kept.map((origin) => origins[origin] + horizons[place]), happened = kept.map((origin) => outcomes[origin]);
  const lines = values[row][column][place].map((line) => kept.map((origin) => at(line, origin)));
  const [low, high] = [lines[0], lines.at(-1)];
  const isOutside = happened.map((value, date) => value < low[date] || value > high[date]);
  const dots = (outside, color, label) =>
    ({ x, y: happened.map((value, date) => (isOutside[date] === outside ? value : null)), dots: true, width: 5, color, label, readings: [] });
  const marks = [
    { x, low, high, color: BLUE, opacity: 0.2, label: levels.length > 1 && `forecast's ${levelName(levels.at(-1) - levels[0])} range`,
      readings: [["what happened", happened], ...levels.map((level, at) => [caseName(level), lines[at]]).reverse()] },
    { x, y: lines[nearest(levels, 0.5)], color: BLUE, width: 1.2, label: caseName(levels[nearest(levels, 0.5)]), readings: [] },
    dots(false, INK, "what happened"), dots(true, VERMILION, "outside the range"),
  ];
  chart(figure(box, `Past forecasts of ${seriesText(row, column)}, ${aheadInWords(place)}`), marks, {
    ...overDates(row), yLabel: units[row], xRange: extent(x, 0.01),
    spans: episodes?.years.map((years, at) => [...episodeDates(years), episodes.names[at]]),
  });
});

part("episodes", (box, { row, step }) => {
  const { names, years, count, below, above } = data.backtest.episodes, place = testedStep(row, step);
  if (!data.backtest.verdicts[row][place]) return missing(box, notTested(indicatorText(row)));
  const { levels } = data.backtest;
  if (levels.length < 2) return missing(box, "There is no table of episodes: the backtest reports one quantile, and no range.");
  const rows = names.map((name, episode) => {
    const [all, under, over] = [count, below, above].map((counts) => at(counts, row, place, episode));
    const [first, last] = years[episode], title = [name, aside(first === last ? first : `${first}–${last}`)];
    return all ? [title, ...[under, all - under - over, over].map((some) => percent(some / all)), String(all)]
      : [title, "–", "–", "–", "not tested"];
  });
  figure(box, `Where ${indicatorText(row)} fell in the big episodes, ${aheadInWords(place)}`).append(
    table(["Episode", "Below the range", "Inside", "Above the range", "Outcomes"], rows),
    note(`The outcomes of all series in those years. Over a whole backtest, ${levelName(levels.at(-1) - levels[0])} should fall inside.`));
});

part("pits", (box, { step }) => {
  const list = testedRows().flatMap((row) => {
    const place = testedStep(row, step), shares = at(data.backtest.pits, row, place);
    if (!shares) return [];
    const bar = (share, tenth) => ({
      x: [tenth + 0.55, tenth + 1.45], low: [0, 0], high: [share, share], opacity: 0.75,
      color: tenth % 9 ? BLUE : VERMILION, label: ["outside the 80% range", "inside it"][tenth],
    });
    const x = range(10, 1), even = { x, y: x.map(() => 0.1), color: INK, dash: "4 3", width: 1, label: "a perfect record" };
    return { title: `${indicatorTitle(row)}, ${aheadInWords(place)}`, marks: [...shares.map(bar), { ...even, readings: [["share of outcomes", shares]] }] };
  });
  if (!list.length) return missing(box, "There is no chart of where outcomes fell: the backtest's folder lacks that table.");
  panels(box, "Where outcomes fell within the forecasts", list, {
    leastWidth: 165, xLabel: "tenths", xTicks: () => [[1.5, "lowest"], [9.5, "highest"]], yLabel: "share of outcomes", unit: "",
    yTicks: percentTicks, format: percent, sameScale: true, height: 190,
  }).append(note("Each forecast is cut into ten equally likely parts, so each bar should be near 10%. Tall bars at the ends mean ",
    "that outcomes were often more extreme than forecast. Economists call this a PIT histogram."));
});

part("event-record", (box) => {
  for (const { name, verdict, models, scores, reliability } of data.backtest.events) {
    box.append(html("h3", {}, `How well was “${name}” foreseen?`), html("p", {}, verdict));
    const pair = box.appendChild(html("div", { class: "pair" }));
    const [left, right] = [`${name}: chances given, and what followed`, `${name}: each model's score`].map((title) => figure(pair, title, "h4"));
    const { predicted: x, observed: y } = reliability;
    chart(left, [
      { x: [0, 1], y: [0, 1], color: INK, dash: "4 3", width: 1, label: "a perfect record", readings: [] },
      { x, y, color: BLUE, label: "forecasts, grouped by their chance", readings: [["how often it happened", y]] },
      { x, y, color: BLUE, dots: true, width: 6 },
    ], {
      xLabel: "chance given", yLabel: "how often it happened", unit: "", xRange: [0, 1], yRange: [0, 1], height: 220,
      xTicks: percentTicks, yTicks: percentTicks, format: percent,
      xName: (chance) => `chance given: ${percent(chance)}, in ${reliability.count[x.indexOf(chance)]} cases`,
    });
    const rows = models.map((model, place) => [model, number(scores.value[place], 3), percent(scores.predicted[place]), percent(scores.observed[place])]);
    right.append(table(["Model", "Brier score", "Average chance", "It happened"], rows),
      note("The Brier score is the average squared error of the chances, so lower is better. The cases are all countries and ",
        "past dates. They overlap, so a few crises decide the score, and a dot in the chart can rest on few cases."));
  }
});

part("scores", (box, { row }) => {
  const { models, horizons, scores } = data.backtest;
  const rows = horizons.flatMap((_, step) => models.flatMap((model, place) => {
    const score = (name) => at(scores[name], row, step, place);
    return score("count") ? [[aheadInWords(step), model, percent(score("coverage")),
      number(score("tail_loss"), 3), number(score("crps"), 3), number(score("count"), 0)]] : [];
  }));
  if (!rows.length) return missing(box, notTested(indicatorText(row)));
  figure(box, `Scores for ${indicatorText(row)}, over all countries`)
    .append(table(["Horizon", "Model", "Coverage", "Tail loss", "CRPS", "Forecasts"], rows));
});

// The backtest's own page travels inside this one, so that the link outlives the folder.
document.getElementById("whole-backtest")?.setAttribute("href",
  URL.createObjectURL(new Blob([data.backtest.page], { type: "text/html;charset=utf-8" })));
