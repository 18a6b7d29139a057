// Waterfalls of the causes of a change, and the figures of past rounds.

const NOT_COMPARED = "A cumulative change starts anew with each release, so it is not compared with the last round's.";

function waterfall(box, { before, parts, row }, [first, last] = ["Bad case, last round", "Bad case, now"]) {
  const ends = range(parts.length + 1).map((count) => before + sum(parts.slice(0, count).map(([, value]) => value)));
  const decimals = Math.max(data.decimals[row], Math.min(data.decimals[row] + 1, decimalsFor(parts.map(([, value]) => value))));
  const end = (name, to) => ({ name, to, text: number(to, decimals) });
  const steps = parts.map(([name, value], place) =>
    ({ name, from: ends[place], to: ends[place + 1], text: signed(value, decimals), color: riskColor(row, value) }));
  bars(box, [end(first, before), ...steps, end(last, ends.at(-1))],
    { unit: data.units[row], key: "step", joined: true });
}

part("largest-changes", (box, { step }) => {
  const shown = data.news.largest[step].map((place) => data.news.waterfalls[place]);
  if (!shown.length) return missing(box, NOT_COMPARED);
  box.append(html("ul", {}, shown.map(({ sentence }) => html("li", {}, sentence))));
  const made = figure(box, "What moved the bad cases that changed most");
  made.append(legend(RISK_COLORS));
  const boxes = grid(made, shown.length, 340);
  for (const change of shown) waterfall(figure(boxes, change.title, "h4"), change);
});

seriesPart("own-change", (box, { row, column, step }) => {
  const change = data.news.waterfalls.find((it) => it.row === row && it.column === column && it.horizon === data.horizons[step]);
  if (!change) return missing(box, NOT_COMPARED);
  const made = figure(box, change.title);
  made.append(html("p", {}, change.sentence), legend(RISK_COLORS));
  waterfall(made, change);
});

seriesPart("runs", (box, { row, column, step }) => {
  if (!data.runs) return missing(box, "There is no chart of earlier rounds yet. It starts with the second report in this folder.");
  const { dates, fixed } = data.runs;
  const subject = `${seriesText(row, column)}, ${fixed[step] ? `for ${dateName(row, dateAt(step))}` : `${periods(data.horizons[step])} ahead`}`;
  const [median, atRisk] = ["median", "at_risk"].map((name) => at(data.runs[name], row, column, step) ?? []);
  if (median.filter((value) => value != null).length < 2) {
    return missing(box, `There is no chart of earlier rounds: none has left a forecast of ${subject}, in these units.`);
  }
  const line = (y, color, label) => [{ x: dates, y, color, label }, { x: dates, y, color, dots: true, width: 5 }];
  chart(figure(box, `What each round said of ${subject}`), [...line(median, BLUE, "central forecast"), ...line(atRisk, VERMILION, "bad case")], {
    ...forecastAxes(row, step), xName: (date) => calendar.labels[date], xKey: "data to", xLabel: "last date of the round's data", height: 230,
  });
});
