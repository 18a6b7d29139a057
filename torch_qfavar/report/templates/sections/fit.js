// The model in its sample: fitted quantiles, factors, and what the factors explain.

seriesPart("fitted", (box, { row, column }) => {
  if (data.derived[row][column]) return missing(box, `There are no fitted quantiles of ${seriesText(row, column)}. ${DERIVED}`);
  const lines = data.levels.flatMap((level, place) => {
    const values = at(data.fitted, row, column, place);
    return values ? { ...thinned(row, 0, values), color: levelStyle(level).color, width: 1, label: quantileName(level) } : [];
  });
  const observed = { ...thinned(row, 0, (data.fittedData ?? data.data)[row][column]), dots: true, color: GREY, label: "data" };
  chart(figure(box, `Fitted quantiles of ${seriesText(row, column)}`), [observed, ...lines.reverse()],
    { ...overDates(row), yLabel: data.fittedUnits[row] });
});

part("factors", (box, { row }) => {
  const { levels, values } = data.factors;
  if (!values[row]) return missing(box, `There are no factors of ${indicatorText(row)}. ${data.derived[row].includes(true) && !data.quarterly[row] ? DERIVED : "It is quarterly, and follows the monthly indicators."}`);
  const lines = values[row].map((band) => band?.map((line) => thinned(row, 0, line).y));
  const marks = bandedLines(thinned(row, 0, sampleDates).x, levels, lines, { width: 1 }).map((mark) => ({ ...mark, dash: null }));
  chart(figure(box, `The factor${levels.length > 1 ? "s" : ""} of ${indicatorText(row)}, with 68% bands`), marks,
    { ...overDates(row), yLabel: data.modelUnits[row] });
});

part("commonality", (box) => {
  const cell = (row, column) => {
    const share = at(data.commonality, row, column);
    return share == null ? null
      : { fill: `rgba(0, 114, 178, ${0.45 * share})`, ink: INK, content: percent(share), record: [["R²", share]] };
  };
  figure(box, "How much of each series its indicator's factors explain (R²)").append(heatTable(indicatorTitle, cell));
});
