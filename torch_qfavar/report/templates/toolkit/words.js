// Numbers, dates and names as text.

function number(value, decimals) {
  if (value == null) return "–";
  const plain = decimals <= 6 && Math.abs(value) < 1e9;
  const text = plain ? value.toFixed(decimals) : value.toExponential(2).replace(/\.?0+e/, "e");
  return Number(text) === 0 ? text.replace(/-|e.*/g, "") : text.replace(/^-/, "−");
}

const signed = (value, decimals) => number(value, decimals).replace(/^(?=[\d.]*[1-9])/, "+");
/** Enough to show so many figures of the largest. */
const decimalsFor = (values, figures = 2) =>
  Math.max(0, figures - 1 - Math.floor(Math.log10(largest([0, ...values.map(Math.abs)]) || 1)));
/** A value of an indicator, in the report's measure. */
const valueOf = (row, value) => number(value, data.decimals[row]);
const bracketed = (unit) => (unit ? ` (${unit})` : "");
const amount = (row, value, unit = data.units[row]) =>
  valueOf(row, value) + (unit.startsWith("%") ? unit : bracketed(unit));

const percent = (share) => (share == null ? "–" : `${Math.round(100 * share)}%`);
/** A simulated probability is never shown as certain. */
const odds = (share) => (share == null ? "–" : share >= 0.995 ? ">99%" : share < 0.005 ? "<1%" : percent(share));
const levelName = (level) => `${Number((100 * level).toPrecision(6))}%`;
const quantileName = (level) => (level === 0.5 ? "median" : `${levelName(level)} quantile`);
/** A quantile, for those who do not know the word. */
const caseName = (level) => (level === 0.5 ? "central forecast"
  : `${levelName(Math.min(level, 1 - level))} chance ${level < 0.5 ? "below" : "above"}`);
const badCaseMeans = (row) =>
  `The bad case is the value with a ${caseName(atRiskLevel(row))} it, also called the at-risk value.`;

const periods = (count) => `${count} ${calendar.period}${count === 1 ? "" : "s"}`;
/** A date's label for an indicator. A quarterly one's is that of the quarter. */
function dateName(row, date) {
  if (!data.quarterly[row]) return calendar.labels[date];
  const months = calendar.phase + date;
  return `${calendar.firstYear + Math.floor(months / 12)} Q${Math.floor((months % 12) / 3) + 1}`;
}

// A name's `title` stands alone or starts a sentence, and its `text` goes within one.
const indicatorTitle = (row) => data.indicators[row].title;
/** With its tail, if it has two. */
const rowTitle = (row) => indicatorTitle(row) + data.indicators[row].suffix;
const indicatorText = (row) => data.indicators[row].text;
const countryTitle = (column) => data.countries[column].title;
const countryText = (column) => data.countries[column].text;
const seriesText = (row, column) => `${indicatorText(row)} in ${countryText(column)}`;
const DERIVED = "It is worked out from the countries' series, and has no equation of its own.";
const hasPolicyThresholds = data.basis.flat().includes("policy");
/** What lies beyond the heat map's threshold. */
const badName = (row) => (data.basis[row].includes("policy") ? `too ${badSide(row)}` : "unusually bad");
const BAD_OUTCOME = hasPolicyThresholds ? "a bad outcome" : "an unusually bad outcome";
const badSide = (row) => (data.upper[row] ? "high" : "low");
const beyond = (row) => (data.upper[row] ? "above" : "below");
