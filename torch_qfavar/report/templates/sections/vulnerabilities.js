// Domestic links, and spillovers between countries.

const LINK_HEADINGS = {
  location: ["Its level", "at once"], "slow location": ["Its level", "if it lasts"],
  scale: ["Its uncertainty", "at once"], "slow scale": ["Its uncertainty", "if it lasts"],
  "same quarter, everywhere": ["Its level", "if high everywhere"], "same quarter, at home": ["Its level", "if high at home only"],
};
const MOST_GIVERS = 10;

part("domestic-links", (box, { row }) => {
  const { sources, effects, value, lower, upper } = data.links;
  if (!at(value, row)) {
    return missing(box, `There is no table of links for ${indicatorText(row)}: ` + (data.quarterly[row]
      ? "a quarterly indicator is forecast from the monthly ones, and has no links of its own." : "the model gives it none."));
  }
  const shown = Object.keys(LINK_HEADINGS).map((name) => effects.indexOf(name)).filter((effect) =>
    value[row].some((own) => at(own, effect) != null));
  const isScale = (effect) => effects[effect].endsWith("scale");
  const decimals = decimalsFor(value[row].flatMap((own) => (own ?? []).filter((_, effect) => !isScale(effect))));
  const records = [];
  const cell = (source, effect) => {
    const [size, low, high] = [value, lower, upper].map((figures) => at(figures, row, source, effect));
    if (size == null) return "–";
    records.push([["source", sources[source]], ["effect", effects[effect]], ["value", size], ["lower", low], ["upper", high]]);
    const text = isScale(effect) ? `${signed(100 * Math.expm1(size), 0)}%` : signed(size, decimals);
    return html("td", { class: low * high > 0 ? "picked" : "muted" }, text);
  };
  const rows = sources.flatMap((name, source) => (value[row][source] ? [[name, ...shown.map((effect) => cell(source, effect))]] : []));
  const headings = shown.map((effect) => LINK_HEADINGS[effects[effect]]).map(([what, when]) => [what, aside(when)]);
  figure(box, `What a country's own conditions do to its ${indicatorText(row)}`).append(
    table(["When this is high", ...headings], rows, { records }),
    note(`The effect on ${data.quarterly[row] ? "the same quarter" : `next ${calendar.period}'s forecast`}${bracketed(data.modelUnits[row])}, `,
      "when a condition is one standard deviation above its usual level. ",
      !data.quarterly[row] && "If it lasts a few years, the second effect comes on top. ", "Only the shaded effects are clearly not zero."));
});

seriesPart("contagion", (box, { row, column }) => {
  if (data.derived[row][column]) return missing(box, `There are no spillovers for ${seriesText(row, column)}: they run between the countries' own series, so pick one of those.`);
  const effectOf = (name, target, source) => at(data.contagion?.[name], row, target, source);
  const others = countriesOf(row).filter((other) => other !== column && !data.derived[row][other] && effectOf("value", column, other) != null);
  if (!others.length) {
    const reason = countriesOf(row).length < 2 ? "only one country has this indicator"
      : "they are worked out for up to 30 countries, each with shocks of its own, in a model that links them";
    return missing(box, `There are no spillovers for ${seriesText(row, column)}: ${reason}.`);
  }
  const sign = data.upper[row] ? 1 : -1, shock = sign > 0 ? "rise" : "fall";
  const ranked = (pair) => {
    const bar = (other) => {
      const [to, low, high] = ["value", "lower", "upper"].map((name) => effectOf(name, ...pair(other)));
      return { name: other === column ? `${countryTitle(other)} itself` : countryTitle(other), to, color: low * high > 0 ? riskColor(row, to) : GREY };
    };
    return [bar(column), ...others.map(bar).sort((a, b) => sign * (b.to - a.to)).slice(0, MOST_GIVERS)];
  };
  const lists = [ranked((other) => [column, other]), ranked((other) => [other, column])];
  const sizes = lists.flat().map(({ to }) => to), decimals = decimalsFor(sizes, 3), span = extent([0, ...sizes], 0.02);
  const made = figure(box, `How a surprise ${shock} in ${indicatorText(row)} spreads`);
  made.append(legend([...RISK_COLORS, patch(GREY, "not clear")]));
  const boxes = grid(made, 2, 340);
  [`To ${countryText(column)}, from a surprise in…`, `From a surprise in ${countryText(column)}, to…`].forEach((title, side) => {
    bars(figure(boxes, title, "h4"), lists[side].map((bar) => ({ ...bar, text: signed(bar.to, decimals) })),
      { unit: data.modelUnits[row], key: "country", span: sign > 0 ? span : span.toReversed() });
  });
  made.append(note(`The average change in the receiving country's bad case over the next year, after a ${shock} of typical size in one `,
    "country alone. The estimates are rough, so read little into their order. What strikes all countries at once is in the next section."));
});
