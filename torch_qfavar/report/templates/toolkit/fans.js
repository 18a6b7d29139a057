// The marks of a fan chart.

/** The last observations, up to so many periods back. */
function pastMark(row, column, count) {
  const observed = data.data[row][column], last = observed.findLastIndex((value) => value != null);
  const first = Math.max(0, last + 1 - count);
  return { ...thinned(row, first, observed.slice(first, last + 1)), color: INK, label: "data" };
}

/** Bands and a central line. `lines` has each of the fan's levels from the date `start`. They open
 * from the end of `past`, if nothing lies between. `whose` starts each name, and `outer` keeps only
 * the widest band. */
function fanOf(row, past, start, lines, { color = BLUE, whose = "", outer = false } = {}) {
  const { levels } = data.fan, middle = levels.indexOf(0.5), last = past.x.at(-1);
  const opens = start <= last + 1, first = opens ? last + 1 : start;
  const drawn = lines.map((line) => thinned(row, first, line.slice(first - start)));
  const from = (opening, rest) => (opens ? [opening, ...rest] : rest);
  const x = from(last, drawn[0].x), line = (place) => from(past.y.at(-1), drawn.at(place).y);
  const bands = range(outer ? 1 : middle).map((place) => ({
    x, low: line(place), high: line(-1 - place), color, opacity: 0.2, shade: 0.2 + 0.16 * place,
    label: `${whose}${levelName(levels.at(-1 - place) - levels[place])} range`,
  }));
  const read = outer ? [levels.length - 1, middle, 0] : range(levels.length).reverse();
  const readings = read.map((place) => [whose + caseName(levels[place]), from(null, drawn[place].y)]);
  return [...bands, { x, y: line(middle), color, label: `${whose}central forecast`, readings }];
}

/** A second fan. Two bands on top of each other would blend, so it is an outline. */
function outlineOf(row, past, start, lines, whose) {
  const [{ x, low, high, label }, central] = fanOf(row, past, start, lines, { whose, outer: true, color: VERMILION });
  const edge = (y) => ({ x, y, color: VERMILION, dash: "5 3", width: 1.2, readings: [] });
  return [{ ...edge(low), label }, edge(high), central];
}

/** The options of a chart of an indicator's forecasts. */
const forecastAxes = (row, step) =>
  ({ ...overDates(row), yLabel: data.units[row], format: (value) => valueOf(row, value), focus: periodEnd(row, dateAt(step)) });
