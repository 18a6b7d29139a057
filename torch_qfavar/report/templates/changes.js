// Waterfalls of the causes of a change, and the figures of past runs.

const BAR_HEIGHT = 21;

function waterfall(box, { before, parts, decimals, row }) {
  const ends = range(parts.length + 1).map((count) => before + sum(parts.slice(0, count).map(([, value]) => value)));
  const lines = [
    ["previous fit", before, before, number(before, decimals)],
    ...parts.map(([name, value], place) => {
      const text = number(value, decimals);
      return [name, ends[place], ends[place + 1], value > 0 && Number(text) ? `+${text}` : text];
    }),
    ["this fit", ends.at(-1), ends.at(-1), number(ends.at(-1), decimals)],
  ];
  const width = Math.max(box.clientWidth, 200), height = BAR_HEIGHT * lines.length + 18;
  const room = Math.min(largest(lines.map(([name]) => textWidth(name))), 0.4 * width);
  const left = room + 14, right = width - largest(lines.map((line) => textWidth(line[3]))) - 16;
  const [low, high] = extent(ends, 0.02), toX = (value) => left + ((value - low) / (high - low)) * (right - left);
  const marks = lines.map(([name, from, to, text], place) => {
    const y = BAR_HEIGHT * (place + 0.5), isEnd = place % (lines.length - 1) === 0;
    const worse = to > from === data.upper[row], weight = isEnd ? 600 : null;
    return [
      svg("text", { x: room, y: y + 4, "text-anchor": "end", "font-weight": weight }, shortened(name, room)),
      place < lines.length - 1 && svg("path", { d: `M${toX(to)},${y}v${BAR_HEIGHT}`, stroke: GREY }),
      isEnd ? svg("circle", { cx: toX(to), cy: y, r: 4, fill: INK }) : svg("rect", {
        x: toX(Math.min(from, to)), y: y - 7, width: Math.abs(toX(to) - toX(from)), height: 14,
        fill: worse ? VERMILION : BLUE,
      }),
      svg("text", { x: width - 2, y: y + 4, "text-anchor": "end", "font-weight": weight }, text),
    ];
  });
  box.append(svg("svg",
    { viewBox: `0 0 ${width} ${height}`, class: "chart", role: "img", "aria-label": box.firstChild.textContent },
    marks, svg("text", { x: width - 2, y: height - 3, "text-anchor": "end" }, shortened(data.units[row], width))));
}

const directions = () =>
  legend([[VERMILION, "more risk"], [BLUE, "less risk"]].map(([color, label]) => ({ low: [], color, opacity: 1, label })));

function drawLargestChanges(box) {
  const shown = data.news.largest.map((place) => data.news.waterfalls[place]);
  const columns = box.clientWidth < shown.length * LEAST_PANEL_WIDTH ? 1 : shown.length;
  const grid = html("div", { class: "panels wide", style: `grid-template-columns: repeat(${columns}, 1fr)` });
  box.append(grid, directions());
  for (const change of shown) waterfall(figure(grid, change.title, "h4"), change);
}

function drawOwnChange(box, { row, column, step }) {
  const own = data.news.waterfalls.filter((change) => change.row === row && change.column === column);
  if (!own.length) return box.append(note("A cumulative change starts anew with each release, so it is not split into causes."));
  const change = own[nearest(own.map(({ horizon }) => horizon), data.horizons[step])];
  const made = figure(box, "Why it changed");
  made.append(note(change.sentence));
  waterfall(made, change);
}

function drawRuns(box, { row, column, step }) {
  const { dates, at_risk: atRisk, median } = data.runs;
  const line = (values, color, label) => {
    const y = at(values, row, column, step);
    return [{ x: dates, y, color, label }, { x: dates, y, color, dots: true, width: 5 }];
  };
  const marks = [...line(median, BLUE, "median"), ...line(atRisk, VERMILION, "at-risk value")];
  chart(figure(box, `What each run said, ${periods(data.horizons[step])} ahead`), marks,
    { xLabel: "last date of the run's data", yLabel: data.units[row], height: 230 });
}
