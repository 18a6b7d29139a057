// SVG charts: lines, bands and dots over two axes, and horizontal bars.
//
// A mark is { x, y } for a line, { x, low, high } for a band, or { x, y, dots: true }, with a color
// and optionally a dash, width, opacity and label. A null in its values leaves a gap. A line with a
// label is read out on hover and saved in the CSV file. For anything else, give `readings`: a list
// of [name, values].

const BAR_HEIGHT = 22;

const heights = (marks) => marks.flatMap((mark) => mark.y ?? [...mark.low, ...mark.high]);
const svgText = (x, y, anchor, text, more = {}) => svg("text", { x, y, "text-anchor": anchor, ...more }, text);
/** For a legend. */
const patch = (color, label) => ({ low: [], color, opacity: 1, label });
const RISK_COLORS = [patch(VERMILION, "more risk"), patch(BLUE, "less risk")];
/** The colour of a change in an indicator's value. */
const riskColor = (row, change) => (change > 0 === data.upper[row] ? VERMILION : BLUE);

/** Lines differ in dash as well as colour, for pages printed in grey. */
function levelStyle(level) {
  if (level === 0.5) return { color: INK };
  return level < 0.5 ? { color: BLUE, dash: "5 2" } : { color: VERMILION, dash: "2 1.5" };
}

/** The runs of places at which there are values. */
function runs(values) {
  const found = [];
  values.forEach((value, place) => {
    if (value == null) return;
    if (values[place - 1] == null) found.push([]);
    found.at(-1).push(place);
  });
  return found;
}

function drawMark(mark, toX, toY) {
  const points = (values, run) =>
    run.map((place) => `${toX(mark.x[place]).toFixed(1)},${toY(values[place]).toFixed(1)}`);
  if (mark.low) {
    const outlines = runs(mark.low).map((run) =>
      `M${[...points(mark.low, run), ...points(mark.high, run).reverse()].join("L")}Z`);
    return svg("path", { d: outlines.join(""), fill: mark.color, opacity: mark.opacity ?? 0.16 });
  }
  // A stroke of no length shows as a dot, and so does a lone observation in a line.
  const strokes = runs(mark.y).map((run) => `M${points(mark.y, run).join(mark.dots ? "h0M" : "L")}h0`);
  return svg("path", { d: strokes.join(""), ...stroke(mark) });
}

function stroke(mark) {
  return {
    fill: "none", stroke: mark.color, "stroke-width": mark.width ?? (mark.dots ? 3 : 1.6),
    "stroke-dasharray": mark.dash, "stroke-linejoin": "round", "stroke-linecap": mark.dash ? null : "round",
  };
}

function legend(marks) {
  const swatch = (mark) => (mark.low
    ? svg("rect", { width: 22, height: 10, fill: mark.color, opacity: mark.shade ?? mark.opacity ?? 0.16 })
    : svg("path", { d: mark.dots ? "M11,5h0" : "M1,5h20", ...stroke(mark) }));
  return html("div", { class: "legend" }, marks.filter((mark) => mark.label).map((mark) =>
    html("span", {}, svg("svg", { viewBox: "0 0 22 10", "aria-hidden": true }, swatch(mark)), mark.label)));
}

/** Add a drawing to a figure, with the readout and the CSV file that its stops give. `key` heads
 * the file's first column. */
function drawing(box, [width, height], content, { stops, first, key, unit }) {
  const label = `${box.firstChild.textContent}. The arrow keys read out its values.`;
  const made = svg("svg", { viewBox: `0 0 ${width} ${height}`, class: "chart", role: "img", "aria-label": label }, content);
  const records = stops.map(({ id, heading, values }) => [[key, id ?? heading], ...values, ...(unit ? [["unit", unit]] : [])]);
  box.append(withRecords(explorable(made, stops, first), records));
}

/** What the marks read at each position, from left to right. */
function readingsOf(marks) {
  const found = new Map();
  for (const mark of marks) {
    for (const [name, values] of mark.readings ?? (mark.label && mark.y ? [[mark.label, mark.y]] : [])) {
      mark.x.forEach((x, place) => {
        if (values[place] != null) found.set(x, [...(found.get(x) ?? []), [name, values[place]]]);
      });
    }
  }
  return [...found].sort(([a], [b]) => a - b);
}

/** The options of a chart whose positions are dates. */
const overDates = (row) => ({ xTicks: dateTicks, xKey: "date", xName: (date) => dateName(row, date) });

/** Draw in a figure that is on the page already, so that its width is known.
 *
 * Options: `xLabel` and `yLabel`; `unit`, if it is not `yLabel`; `xTicks` and `yTicks`; `xRange` and
 * `yRange`; `height`; `xName` and `format`, which word a position and a value; `focus`, where
 * the keyboard starts; `spans` of [from, to, name] to shade; and `shared`, for a panel under a
 * common legend. */
function chart(box, marks, options) {
  const { xLabel, yLabel = "", xTicks = numberTicks, yTicks = numberTicks, shared = false, spans = [] } = options;
  const width = Math.max(box.clientWidth, 150), height = options.height ?? (shared ? 180 : 280);
  const [x0, x1] = options.xRange ?? extent(marks.flatMap((mark) => mark.x));
  const [y0, y1] = options.yRange ?? extent(heights(marks), 0.05);
  const top = 24, bottom = height - (xLabel ? 38 : 21), right = width - 12;
  const rows = yTicks(y0, y1, (bottom - top) / (shared ? 19 : 24));
  const left = 8 + Math.max(10, ...rows.map(([, text]) => textWidth(text)));
  const toX = (x) => left + ((x - x0) / (x1 - x0)) * (right - left);
  const toY = (y) => bottom - ((y - y0) / (y1 - y0)) * (bottom - top);
  const inside = (x, text) => clamped(x, textWidth(text) / 2, width - textWidth(text) / 2 - 1);
  const shaded = spans.map(([from, to, name]) => [toX(Math.max(from, x0)), toX(Math.min(to, x1)), name]).filter(([from, to]) => to > from);
  const content = [
    shaded.map(([from, to]) => svg("rect", { x: from, y: top, width: to - from, height: bottom - top, fill: "#f1ede4", stroke: "#fff" })),
    svgText(0, 13, "start", shortened(yLabel, width)),
    xLabel && svgText((left + right) / 2, height - 4, "middle", shortened(xLabel, right - left)),
    rows.map(([y, text]) => [
      svg("path", { d: `M${left},${toY(y)}H${right}`, stroke: y === 0 ? "#999" : "#e8e8e8" }),
      svgText(left - 5, toY(y) + 4, "end", text),
    ]),
    xTicks(x0, x1, (right - left) / 58).map(([x, text]) => [
      svg("path", { d: `M${toX(x)},${bottom}v4`, stroke: "#999" }),
      svgText(inside(toX(x), text), bottom + 17, "middle", text),
    ]),
    svg("path", { d: `M${left},${bottom}H${right}`, stroke: "#999" }),
    // A span's name runs up its left edge, where it is in the way of little.
    shaded.map(([from, to, name]) => to - from > FONT_SIZE && svgText(0, 0, "start", name,
      { transform: `translate(${from + FONT_SIZE - 1},${bottom - 4}) rotate(-90)`, "font-size": FONT_SIZE - 1 })),
    marks.map((mark) => drawMark(mark, toX, toY)),
  ];
  const { xKey = xLabel, xName, format = (value) => number(value, decimalsFor([y1 - y0], 3)) } = options;
  const readings = readingsOf(marks);
  const stops = readings.map(([x, values]) => ({
    x: toX(x), id: xName ? null : x, heading: xName?.(x) ?? `${xLabel}: ${number(x, x % 1 ? decimalsFor([x1 - x0], 3) : 0)}`,
    values: values.map(([name, value]) => [name, value, format(value)]),
  }));
  const first = nearest(readings.map(([x]) => x), options.focus ?? x1);
  drawing(box, [width, height], content, { stops, first, key: xKey, unit: options.unit ?? yLabel });
  if (!shared) box.append(legend(marks));
}

/** A figure of small charts under one legend. Each panel is { title, marks }. With `sameScale` they
 * have one vertical axis, and `leastWidth` sets how many fit in a row. */
function panels(parent, title, list, { sameScale, leastWidth, ...options }) {
  const made = figure(parent, title);
  if (sameScale) options.yRange = extent(heights(list.flatMap(({ marks }) => marks)), 0.05);
  made.append(legend(list[0].marks));
  const boxes = grid(made, list.length, leastWidth);
  for (const { title, marks } of list) chart(figure(boxes, title, "h4"), marks, { ...options, shared: true });
  return made;
}

/** Horizontal bars, each { name, to, text } and optionally `from` and `color`. One without a colour
 * is a dot. If `joined`, each bar's end is tied to the next, as in a waterfall. `span` has the values
 * at the left and at the right, to share a scale or to turn it round. */
function bars(box, list, { unit, key, joined = false, span }) {
  const width = Math.max(box.clientWidth, 200), height = BAR_HEIGHT * list.length + 18;
  const boldness = (color) => (color ? 1 : 1.15);
  const room = Math.min(largest(list.map(({ name, color }) => boldness(color) * textWidth(name))), 0.58 * width);
  const left = room + 14, right = width - largest(list.map(({ text }) => textWidth(text))) - 16;
  const [low, high] = span ?? extent(list.flatMap(({ from = 0, to, color }) => (color ? [from, to] : [to])), 0.02);
  const toX = (value) => left + ((value - low) / (high - low)) * (right - left);
  const toY = (place) => BAR_HEIGHT * (place + 0.5);
  const content = list.map(({ name, from = 0, to, text, color }, place) => {
    const y = toY(place), weight = { "font-weight": color ? null : 600 };
    return [
      svgText(room, y + 4, "end", shortened(name, room / boldness(color)), weight),
      joined && place < list.length - 1 && svg("path", { d: `M${toX(to)},${y}v${BAR_HEIGHT}`, stroke: GREY }),
      color
        ? svg("rect", { x: Math.min(toX(from), toX(to)), y: y - 7, width: Math.abs(toX(to) - toX(from)), height: 14, fill: color })
        : svg("circle", { cx: toX(to), cy: y, r: 4, fill: INK }),
      svgText(width - 2, y + 4, "end", text, weight),
    ];
  });
  const stops = list.map(({ name, from = 0, to, text }, place) =>
    ({ y: toY(place) + BAR_HEIGHT / 2, heading: name, values: [["value", to - from, text]] }));
  content.push(unit && svgText(width - 2, height - 3, "end", shortened(unit, width)));
  drawing(box, [width, height], content, { stops, first: 0, key, unit });
}

/** A line for each level, over its band. Each of `values` is the median, then the band's ends. */
function bandedLines(x, levels, values, { width = 1.6, name = quantileName } = {}) {
  const shown = levels.map((level, place) => [level, values[place]]).filter(([, line]) => line);
  return [
    ...shown.map(([level, [, low, high]]) => ({ x, low, high, color: levelStyle(level).color, opacity: 0.14 })),
    ...shown.reverse().map(([level, [y]]) => ({ x, y, ...levelStyle(level), width, label: name(level) })),
  ];
}

/** A function that stacks lines, one for each source: positive values up, and negative ones down.
 * If there are more sources than colours, those that matter least in `samples` are added up. */
function stacker(sources, samples) {
  const sizes = sources.map((_, place) => sum(samples.flatMap((lines) => lines[place].map(Math.abs))));
  const ranked = range(sources.length).sort((a, b) => sizes[b] - sizes[a]);
  const groups = ranked.slice(0, STACK_COLORS.length).sort((a, b) => a - b)
    .map((place, color) => [sources[place], STACK_COLORS[color], [place]]);
  if (ranked.length > STACK_COLORS.length) groups.push(["Others", "#ccc", ranked.slice(STACK_COLORS.length)]);
  return (x, lines) => [1, -1].flatMap((sign) => {
    let high = x.map(() => 0);
    return groups.map(([label, color, places]) => {
      const low = high, parts = x.map((_, date) => sum(places.map((place) => lines[place][date])));
      high = low.map((base, date) => base + sign * Math.max(0, sign * parts[date]));
      return { x, low, high, color, opacity: 1, ...(sign > 0 && { label, readings: [[label, parts]] }) };
    });
  });
}
