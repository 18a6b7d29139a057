// What sets the bad case, now and at past dates. The first source is its usual level.

function driversNow(box, row, column) {
  const { sources, origins, step, values } = data.riskDrivers[row], [usual, ...parts] = values[column].map((line) => line?.at(-1));
  if (origins.at(-1) !== lastDate || usual == null) {
    return missing(box, `There are no drivers for now: ${seriesText(row, column)} is not yet published to ${calendar.labels[lastDate]}.`);
  }
  const named = parts.map((value, place) => [sources[place + 1], value]).sort(([, a], [, b]) => Math.abs(b) - Math.abs(a));
  const made = figure(box, `The bad case for ${dateName(row, dateAt(step))}`, "h4");
  made.append(legend(RISK_COLORS));
  waterfall(made, { row, before: usual, parts: named }, [sources[0], "Bad case, now"]);
}

function driversThen(box, row, column) {
  const { sources, origins, horizon, values } = data.riskDrivers[row];
  const kept = range(origins.length).filter((place) => values[column][0][place] != null), x = kept.map((place) => origins[place]);
  if (x.length < 2) return missing(box, "There is no chart of past dates: the drivers start too late.");
  const [usual, ...lines] = values[column].map((line) => kept.map((place) => line[place]));
  const total = usual.map((base, date) => base + sum(lines.map((line) => line[date])));
  const onUsual = (ends) => ends.map((value, date) => value + usual[date]);
  const marks = [
    ...stacker(sources.slice(1), [lines])(x, lines).map((mark) => ({ ...mark, low: onUsual(mark.low), high: onUsual(mark.high) })),
    { x, y: usual, color: INK, dash: "4 3", width: 1, label: sources[0] },
    { x, y: total, color: "#fff", width: 3 },
    { x, y: total, color: INK, label: "Bad case" },
  ];
  chart(figure(box, `The bad case ${periods(horizon)} ahead, from each past date`, "h4"), marks,
    { ...forecastAxes(row, 0), xName: (date) => calendar.labels[date], xKey: "origin", height: 260 });
}

part("driver-charts", (box, { column }) => {
  data.riskDrivers.forEach((found, row) => {
    if (!found) return;
    box.append(html("h3", {}, `The risk of ${badSide(row)} ${seriesText(row, column)}`));
    if (!found.values[column]) return missing(box, `There are no drivers: the data have no series for ${seriesText(row, column)}.`);
    const pair = box.appendChild(html("div", { class: "pair" }));
    const [now, then] = range(2).map(() => pair.appendChild(html("div")));
    driversNow(now, row, column);
    driversThen(then, row, column);
  });
});
