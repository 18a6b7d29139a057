// The staff projection, and the risks around it.

part("views", (box) => {
  const records = [];
  const rows = data.projection.views.map((it) => {
    const [view, own, low, high] = [it.view, it.baseline, it.lower, it.upper].map((value) => valueOf(it.row, value));
    const kind = ["median", "mean"].includes(it.statistic) ? "" : ` (${it.statistic})`;
    records.push([["series", it.series], ["date", it.when], ["statistic", it.statistic], ["projection", it.view], ["model", it.baseline],
      ["chance below", it.chance_below], ["10% chance below", it.lower], ["10% chance above", it.upper], ["unit", it.unit]]);
    return [[`${it.series}, ${it.when}${kind}`, aside(it.unit)], html("td", { class: "picked" }, view), own,
      odds(it.chance_below), `${low} to ${high}`, it.leaning];
  });
  figure(box, "The projection, and what the model makes of it").append(
    table(["Series", "Staff", "Model", "Chance of less than staff expect", "80% range around staff", "The range"], rows, { records }),
    note("The chance is the model's own, so 50% means that it agrees. A range leans down if it reaches further below the projection than above."));
});

seriesPart("projection-fan", (box, { row, column, step }) => {
  const past = pastMark(row, column, 2 * calendar.perYear + 1), { start, values } = data.projection;
  const marks = [
    past, ...fanOf(row, past, data.fan.start, data.fan.values[row][column], { whose: "model: ", outer: true }),
    ...outlineOf(row, past, start, values[row][column], "with the projection: "),
  ];
  chart(figure(box, `What the projection means for ${seriesText(row, column)}`), marks, forecastAxes(row, step));
});
