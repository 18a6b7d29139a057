// Named scenarios, beside the baseline.

seriesPart("scenario-fans", (box, { row, column, step }) => {
  const { names, values } = data.scenarios, past = pastMark(row, column, 2 * calendar.perYear + 1);
  const { start, values: usual } = data.fan;
  const baseline = fanOf(row, past, start, usual[row][column], { whose: "baseline: ", outer: true });
  const list = names.map((title, place) =>
    ({ title, marks: [past, ...baseline, ...outlineOf(row, past, calendar.observed, values[row][column][place], "scenario: ")] }));
  panels(box, `What each scenario means for ${seriesText(row, column)}`, list, { ...forecastAxes(row, step), sameScale: true, height: 240 });
});

part("scenario-risk", (box, { row, step }) => {
  const { names, risk } = data.scenarios, figures = ["median", "at_risk", "probability"], records = [];
  const cell = (column, scenario, [median, atRisk, chance]) => {
    records.push([["country", countryTitle(column)], ["scenario", scenario], ["central forecast", median],
      ["bad case", atRisk], [`chance of ${BAD_OUTCOME}`, chance]]);
    return [valueOf(row, median), aside(`(${valueOf(row, atRisk)}; ${odds(chance)})`)];
  };
  const rows = countriesOf(row).map((column) => [
    countryTitle(column),
    cell(column, "Baseline", figures.map((name) => riskOf(name, row, column, step))),
    ...names.map((title, place) => cell(column, title, figures.map((name) => at(risk[name], row, column, place, step)))),
  ]);
  figure(box, `Each country's ${indicatorText(row)} in ${dateName(row, dateAt(step))}${bracketed(data.units[row])}`).append(
    table(["Country", "Baseline", ...names], rows, { records }),
    note(`The central forecast and, in brackets, the bad case and the chance of ${BAD_OUTCOME}.`));
});
