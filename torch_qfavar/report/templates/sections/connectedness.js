// Who passes uncertainty to whom.

const LEAST_LINK = 0.05;
const MOST_SPILLOVERS = 12;

seriesPart("network", (box, { row, column }) => {
  const byLevel = at(data.network?.values, row, column);
  if (!byLevel) return missingStructure(box, "sources of uncertainty", data.network, { row, column });
  const { levels, values } = data.network, sources = data.network.sources.map(({ title }) => title);
  const place = tailPlace(levels, byLevel, row), sharesOf = (target) => at(values, row, target, place);
  const targets = countriesOf(row).filter(sharesOf);
  const links = targets.flatMap((target) =>
    sharesOf(target).map((share, source) => ({ source, target, share })).filter(({ share }) => share >= LEAST_LINK));
  if (!links.length) return missing(box, `There is no network to draw: no source has a share of ${percent(LEAST_LINK)} or more.`);
  const made = figure(box, `Sources of the ${quantileName(levels[place])} of ${indicatorText(row)}, by country`);
  const givers = range(sources.length).filter((source) => links.some((link) => link.source === source));
  const width = made.clientWidth, nodes = Math.max(targets.length, givers.length);
  const height = Math.max(18 * nodes, Math.min(45 * nodes, 380));
  const room = (names, most) => Math.min(largest(names.map(textWidth)) + 2, most * width);
  const leftRoom = room(givers.map((source) => sources[source]), 0.48), rightRoom = room(targets.map(countryTitle), 0.24);
  const left = leftRoom + 14, right = width - rightRoom - 16;
  const spot = (list, item) => ((list.indexOf(item) + 0.5) * height) / list.length;
  const curve = ({ source, target, share }) => {
    const from = spot(givers, source), to = spot(targets, target), middle = (left + right) / 2;
    return svg("path", {
      d: `M${left},${from}C${middle},${from} ${middle},${to} ${right},${to}`, fill: "none", "stroke-width": 24 * share,
      stroke: target === column ? VERMILION : BLUE, opacity: target === column ? 0.85 : 0.25,
    });
  };
  const node = (x, y, side, text) =>
    [svg("circle", { cx: x, cy: y, r: 4, fill: INK }), svgText(x + 9 * side, y + 4, side < 0 ? "end" : "start", text)];
  const stops = targets.map((target) => ({
    y: spot(targets, target), heading: countryTitle(target),
    values: givers.map((source) => [sources[source], sharesOf(target)[source], percent(sharesOf(target)[source])]),
  }));
  drawing(made, [width, height], [
    links.sort((a, b) => (a.target === column) - (b.target === column)).map(curve),
    givers.map((source) => node(left, spot(givers, source), -1, shortened(sources[source], leftRoom))),
    targets.map((target) => node(right, spot(targets, target), 1, shortened(countryTitle(target), rightRoom))),
  ], { stops, first: targets.indexOf(column), key: "country" });
  made.append(note(`Links of ${percent(LEAST_LINK)} or more, from left to right; a wider link is a larger share. `,
    `The orange links are those of ${countryText(column)}.`));
});

part("spillovers", (box) => {
  if (!data.spillovers) return missing(box, "There is no table of who gives and takes: it could not be worked out for this fit.");
  const { node, to, from, net } = data.spillovers;
  const ranked = range(node.length).sort((a, b) => net[b] - net[a]), half = MOST_SPILLOVERS / 2;
  const shown = ranked.length > MOST_SPILLOVERS ? [...ranked.slice(0, half), ...ranked.slice(-half)] : ranked;
  const rows = shown.map((place) => [node[place].title, ...[to, from, net].map((shares) => number(100 * shares[place], 0))]);
  figure(box, "Among the VAR's variables (% of variance)").append(
    table(["Variable", "Gives to others", "Takes from others", "Net"], rows),
    note(`On average each takes ${percent(sum(from) / node.length)} of its variance from the others. `,
      shown.length < ranked.length && `These are the ${half} largest net givers and takers of ${node.length}.`));
});
