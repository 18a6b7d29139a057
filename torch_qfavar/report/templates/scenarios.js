// Named scenarios, beside the baseline.

function drawScenarioFans(box, { row, column, step }) {
  const { names, values } = data.scenarios, { levels } = data.fan;
  const [past, ...usual] = fanMarks(row, column, step).filter((mark) => [INK, BLUE].includes(mark.color) && !mark.dash);
  const recent = { ...past, x: past.x.slice(-2 * calendar.perYear - 1), y: past.y.slice(-2 * calendar.perYear - 1) };
  const band = `${levelName(levels[0])} to ${levelName(levels.at(-1))}`;
  const baseline = [{ ...usual[0], label: `baseline, ${band}` }, { ...usual.at(-1), label: "its median" }];
  const list = names.map((title, place) => {
    const lines = values[row][column][place], x = range(lines[0].length, calendar.observed);
    return { title, marks: [
      recent, ...baseline,
      { x, low: lines[0], high: lines.at(-1), color: VERMILION, opacity: 0.2, label: `scenario, ${band}` },
      { x, y: lines[levels.indexOf(0.5)], color: VERMILION, dash: "5 2", label: "its median" },
    ] };
  });
  panels(box, seriesName(row, column), list, {
    yLabel: data.units[row], yRange: extent(heights(list.flatMap((panel) => panel.marks)), 0.05), height: 240,
  });
}

function drawScenarioRisk(box, { row, step }) {
  const { names, risk } = data.scenarios, decimals = decimalsOf(row);
  const cell = (value, chance) => [number(value, decimals), html("small", {}, ` (${odds(chance)})`)];
  const rows = countriesOf(row).map((column) => [
    data.countries[column],
    cell(...["at_risk", "probability"].map((name) => riskOf(name, row, column, step))),
    ...names.map((_, place) => cell(...["at_risk", "probability"].map((name) => at(risk[name], row, column, place, step)))),
  ]);
  figure(box, `${data.indicators[row]} at risk in ${dateOf(row, data.horizons[step])} (${data.units[row]})`).append(
    table(["Country", "Baseline", ...names], rows),
    note(`The ${quantileName(atRiskLevel(row))} and, in brackets, the chance of the worst tenth.`));
}
