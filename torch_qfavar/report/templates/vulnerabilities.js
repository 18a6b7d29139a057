// Domestic links, and spillovers between countries.

const LINK_HEADINGS = {
  location: "Shifts it", "slow location": "Shifts it, if lasting",
  scale: "Widens it", "slow scale": "Widens it, if lasting",
};
const MOST_GIVERS = 5;

/** Enough to show two figures of the largest. */
function decimalsFor(values) {
  return Math.max(0, 1 - Math.floor(Math.log10(largest(values.map(Math.abs)) || 1)));
}

function drawLinks(box, { row }) {
  const { sources, effects, value, lower, upper } = data.links;
  const made = figure(box, `What a country's own conditions do to its ${data.indicators[row]}`);
  if (!value[row]) return made.append(note("This indicator has no links of its own."));
  const shown = Object.keys(LINK_HEADINGS).map((name) => effects.indexOf(name)).filter((place) => place >= 0);
  const isScale = (effect) => effects[effect].endsWith("scale");
  const decimals = decimalsFor([0, ...value[row].flatMap((own) => (own ?? []).filter((_, effect) => !isScale(effect)))]);
  const cell = (source, effect) => {
    const size = at(value, row, source, effect);
    if (size == null) return "–";
    const text = isScale(effect) ? `${number(100 * Math.expm1(size), 0)}%` : number(size, decimals);
    const isClear = lower[row][source][effect] * upper[row][source][effect] > 0;
    return html("td", {}, isClear ? html("strong", {}, text) : text);
  };
  const rows = sources.flatMap((name, source) => (value[row][source] ? [[name, ...shown.map((effect) => cell(source, effect))]] : []));
  made.append(
    table(["When this is high", ...shown.map((effect) => LINK_HEADINGS[effects[effect]])], rows),
    note(`The effect of one standard deviation on next ${calendar.period}'s fan. Shifts are in ${data.fittedUnits[row]}. `,
      "The lasting effects come on top, once it has been high for a few years. Bold ones are clear: their 95% band leaves out zero."));
}

function drawContagion(box, { row, column }) {
  const own = at(data.contagion, row, column);
  if (!own) return;
  const sign = data.upper[row] ? 1 : -1, others = countriesOf(row).filter((other) => other !== column);
  const taken = others.map((other) => [data.countries[other], own[other]]);
  const given = others.map((other) => [data.countries[other], data.contagion[row][other][column]]);
  const decimals = decimalsFor([...taken, ...given].map(([, size]) => size));
  const top = (pairs) => pairs.sort((a, b) => sign * (b[1] - a[1])).slice(0, MOST_GIVERS).map(([name, size]) => [name, number(size, decimals)]);
  const pair = box.appendChild(html("div", { class: "pair" })), country = data.countries[column];
  figure(pair, `Whose shocks reach ${seriesName(row, column)}`).append(table(["Shock in", `Change in ${country}`], top(taken)));
  figure(pair, `Whom a shock in ${country} reaches`).append(table(["Country", "Change there"], top(given)));
  box.append(note(`The change in the ${quantileName(atRiskLevel(row))}, in ${data.fittedUnits[row]}, over the year after a `,
    `${sign > 0 ? "rise" : "fall"} of one standard deviation in one country. In ${country} itself, its own shock gives ${number(own[column], decimals)}.`));
}
