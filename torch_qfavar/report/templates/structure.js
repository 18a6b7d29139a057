// Responses, decompositions and connectedness.

const FACTORS = data.countries.length;
const LEAST_LINK = 0.05;
const MOST_SPILLOVERS = 12;

function subjectOf({ row, column, common }) {
  return common ? [FACTORS, `${data.indicators[row]}, common to all countries`] : [column, seriesName(row, column)];
}

/** Of the levels that have values, the place of the one nearest to the at-risk level. */
function tailPlace(levels, values, row) {
  return nearest(levels.map((level, place) => (at(values, place) ? level : Infinity)), atRiskLevel(row));
}

function responsePanels(box, title, responses, row, column, yLabel) {
  const lines = at(responses?.values, row, column);
  if (!lines) return;
  const list = responses.shocks.map((shock, place) => {
    const values = lines.map((level) => at(level, place));
    const x = range(values.find(Boolean)[0].length);
    return { title: `Shock to ${shock}`, marks: bandedLines(x, responses.levels, values, 1.6) };
  });
  panels(box, title, list, {
    xLabel: `${calendar.period}s after the shock`, yLabel, xTicks: wholeTicks,
    yRange: extent([0, ...heights(list.flatMap((panel) => panel.marks))], 0.05), height: 210,
  });
}

function drawRiskResponses(box, { row, column }) {
  responsePanels(box, `Change in the forecast of ${seriesName(row, column)}`, data.riskResponse, row, column, data.units[row]);
}

function drawResponses(box, picked) {
  const [column, name] = subjectOf(picked);
  responsePanels(box, `Impulse responses of ${name}`, data.irf, picked.row, column, data.fittedUnits[picked.row]);
}

/** A function that stacks lines, one for each source: positive values up, and negative ones down.
 * If there are more sources than colours, those that matter least in `samples` are added up. */
function stacker(sources, samples) {
  const size = (place) => sum(samples.flatMap((lines) => lines[place].map(Math.abs)));
  const sizes = sources.map((_, place) => size(place));
  const ranked = range(sources.length).sort((a, b) => sizes[b] - sizes[a]);
  const groups = ranked.slice(0, STACK_COLORS.length).sort((a, b) => a - b)
    .map((place, color) => [sources[place], STACK_COLORS[color], [place]]);
  if (ranked.length > STACK_COLORS.length) groups.push(["others", "#ccc", ranked.slice(STACK_COLORS.length)]);
  return (x, lines) => [1, -1].flatMap((sign) => {
    let high = x.map(() => 0);
    return groups.map(([label, color, places]) => {
      const low = high;
      high = low.map((base, date) => base + sign * Math.max(0, sign * sum(places.map((place) => lines[place][date]))));
      return { x, low, high, color, opacity: 1, label: sign > 0 && label };
    });
  });
}

function drawShares(box, picked) {
  const [column, name] = subjectOf(picked), byLevel = at(data.fevd?.values, picked.row, column);
  if (!byLevel) return;
  const stack = stacker(data.fevd.shocks, byLevel.filter(Boolean));
  const list = byLevel.flatMap((lines, place) => (lines
    ? { title: quantileName(data.fevd.levels[place]), marks: stack(range(lines[0].length), lines) } : []));
  panels(box, `Variance decomposition of ${name}`, list, {
    xLabel: `${calendar.period}s after impact`, yLabel: "share of forecast-error variance", height: 230,
    xTicks: wholeTicks, yTicks: percentTicks, yRange: [0, 1],
  });
}

function drawHistory(box, { row, column }) {
  if (!at(data.history?.values, row)) return;
  const { shocks, levels, values } = data.history, common = at(values, row, FACTORS);
  const byLevel = common ?? values[row][column], place = tailPlace(levels, byLevel, row), lines = byLevel[place];
  const total = sampleDates.map((date) => sum(lines.map((line) => line[date])));
  const marks = [
    ...stacker(shocks, [lines])(sampleDates, lines),
    { x: sampleDates, y: total, color: "#fff", width: 2.6 },
    { x: sampleDates, y: total, color: INK, width: 1.3, label: "all shocks" },
  ];
  const name = common ? `the ${data.indicators[row]} factor` : seriesName(row, column);
  chart(figure(box, `Historical decomposition of ${name}, ${quantileName(levels[place])}`), marks,
    { yLabel: data.fittedUnits[row], height: 300 });
}

function drawNetwork(box, { row, column }) {
  if (!data.network) return;
  const { sources, levels, values } = data.network, targets = countriesOf(row);
  const place = tailPlace(levels, values[row][column], row);
  const links = targets.flatMap((target) => values[row][target][place]
    .map((share, source) => ({ source, target, share })).filter(({ share }) => share >= LEAST_LINK));
  const made = figure(box, `Sources of ${data.indicators[row]}'s ${quantileName(levels[place])}, by country`);
  if (!links.length) return made.append(note(`No source has a share of ${percent(LEAST_LINK)} or more.`));
  const givers = range(sources.length).filter((source) => links.some((link) => link.source === source));
  const width = made.clientWidth, nodes = Math.max(targets.length, givers.length);
  const height = Math.max(18 * nodes, Math.min(45 * nodes, 380));
  const room = (names) => Math.min(largest(names.map(textWidth)) + 2, 0.28 * width);
  const share = (source) => `: ${percent(values[row][column][place][source])}`;
  const leftRoom = room(givers.map((source) => sources[source])), rightRoom = room(targets.map((it) => data.countries[it]));
  const left = leftRoom + textWidth(": 100%") + 14, right = width - rightRoom - 16;
  const spot = (list, item) => ((list.indexOf(item) + 0.5) * height) / list.length;
  const curve = ({ source, target, share }) => {
    const from = spot(givers, source), to = spot(targets, target), middle = (left + right) / 2;
    return svg("path", {
      d: `M${left},${from}C${middle},${from} ${middle},${to} ${right},${to}`, fill: "none", "stroke-width": 24 * share,
      stroke: target === column ? VERMILION : BLUE, opacity: target === column ? 0.85 : 0.25,
    }, svg("title", {}, `${sources[source]} → ${data.countries[target]}: ${percent(share)}`));
  };
  const node = (x, y, side, text) => [
    svg("circle", { cx: x, cy: y, r: 4, fill: INK }),
    svg("text", { x: x + 9 * side, y: y + 4, "text-anchor": side < 0 ? "end" : "start" }, text),
  ];
  made.append(
    svg("svg", { viewBox: `0 0 ${width} ${height}`, class: "chart", role: "img", "aria-label": made.textContent },
      links.sort((a, b) => (a.target === column) - (b.target === column)).map(curve),
      givers.map((source) => node(left, spot(givers, source), -1, shortened(sources[source], leftRoom) + share(source))),
      targets.map((target) => node(right, spot(targets, target), 1, shortened(data.countries[target], rightRoom)))),
    note(`Links of ${percent(LEAST_LINK)} or more, from left to right; a wider link is a larger share. ` +
      `The orange links and the figures are ${data.countries[column]}'s.`));
}

function drawSpillovers(box) {
  if (!data.spillovers) return;
  const { node, to, from, net } = data.spillovers;
  const ranked = range(node.length).sort((a, b) => net[b] - net[a]), half = MOST_SPILLOVERS / 2;
  const shown = ranked.length > MOST_SPILLOVERS ? [...ranked.slice(0, half), ...ranked.slice(-half)] : ranked;
  const rows = shown.map((place) => [node[place], ...[to, from, net].map((shares) => number(100 * shares[place], 0))]);
  figure(box, "Among the VAR's variables (% of variance)").append(
    table(["Variable", "Gives to others", "Takes from others", "Net"], rows),
    note(`On average each takes ${percent(sum(from) / node.length)} of its variance from the others. `,
      shown.length < ranked.length && `These are the ${half} largest net givers and takers of ${node.length}.`));
}
