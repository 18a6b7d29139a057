// The staff projection, and the risks around it.

function viewsTable(box, views) {
  const rows = views.map((it) => {
    const [view, own, low, high] = [it.view, it.baseline, it.lower, it.upper].map((value) => valueOf(it.row, value));
    const kind = !["median", "mean"].includes(it.statistic) && aside(it.statistic);
    return [[it.when, kind], html("td", { class: "picked" }, view), own, odds(it.chance_below), `${low} to ${high}`, it.leaning];
  });
  const records = views.map((it) => [["date", it.when], ["statistic", it.statistic], ["staff", it.view], ["model", it.baseline],
    ["chance of less", it.chance_below], ["10% chance below", it.lower], ["10% chance above", it.upper], ["unit", it.unit]]);
  figure(box, views[0].series + bracketed(views[0].unit))
    .append(table(["Date", "Staff", "Model", "Chance of less", "80% range", "The range"], rows, { records, kind: "dated" }));
}

part("views", (box) => {
  const groups = new Map();
  for (const it of data.projection.views) groups.set(it.series + it.unit, [...(groups.get(it.series + it.unit) ?? []), it]);
  const pair = box.appendChild(html("div", { class: "pair" }));
  for (const views of groups.values()) viewsTable(pair, views);
  box.append(note("“Chance of less” is the model's own chance of an outcome below the staff's figure, so 50% means that it agrees. ",
    "The range is around the staff's figure. It leans down if it reaches further below that than above."));
});

seriesPart("projection-fan", (box, { row, column, step }) => {
  const past = pastMark(row, column, 2 * calendar.perYear + 1), { start, values } = data.projection;
  const marks = [
    past, ...fanOf(row, past, data.fan.start, data.fan.values[row][column], { whose: "model: ", outer: true }),
    ...outlineOf(row, past, start, values[row][column], "with the projection: "),
  ];
  chart(figure(box, `What the projection means for ${seriesText(row, column)}`), marks, forecastAxes(row, step));
});
