// What the reader has picked, the link that restores it, and the parts that are drawn from it.

/** `section` is the id to scroll to, and `open` has those of the open folds. */
const view = { ...data.opening, common: 0, section: "", open: [] };

// By the id of its <select>, which is also its name in a link: the entry of the view that it sets,
// each choice's name in a link, and the choices to offer.
const PICKERS = {
  indicator: {
    sets: "row", keys: data.indicators.map(({ key }) => key),
    choices: () => data.indicators.map((_, row) => [row, rowTitle(row)]),
  },
  country: {
    sets: "column", keys: data.countries.map(({ key }) => key),
    choices: () => data.countryOrder.map((column) =>
      [column, countryTitle(column) + (hasSeries(view.row, column) ? "" : " (no data)")]),
  },
  horizon: {
    sets: "step", keys: data.horizons.map(String),
    choices: () => data.horizons.map((horizon, step) => [step, `${calendar.labels[dateAt(step)]} (${periods(horizon)})`]),
  },
  subject: {
    sets: "common", keys: ["country", "factors"],
    choices: () => [[0, countryTitle(view.column)], [1, "the common factors"]],
  },
};

const folds = () => [...document.querySelectorAll("details[id]")];

/** It uses the panel's own names, so it also works in the next round's report. */
function linkTo(section) {
  const picks = Object.entries(PICKERS).filter(([id]) => document.getElementById(id))
    .map(([id, { sets, keys }]) => [id, keys[view[sets]]]);
  return `#${new URLSearchParams([...picks, ["open", view.open.join(" ")], ["section", section]])}`;
}

/** The view that the address asks for, and what it asks for that this report lacks. */
function linkedView() {
  const hash = location.hash.slice(1), asked = new URLSearchParams(hash.includes("=") ? hash : `section=${hash}`);
  const found = { section: asked.get("section") ?? "" }, lacking = [];
  if (asked.has("open")) found.open = asked.get("open").split(" ");
  for (const [id, { sets, keys }] of Object.entries(PICKERS)) {
    if (keys.includes(asked.get(id))) found[sets] = keys.indexOf(asked.get(id));
    else if (asked.has(id)) lacking.push(`the ${id} “${asked.get(id)}”`);
  }
  return [found, lacking];
}

const PARTS = [];

/** Have `draw(box, view)` fill the element of this id, if the page has it, whenever the view changes. */
function part(id, draw) {
  PARTS.push([id, draw]);
}

/** The same for a part that shows the picked series. It says so if there is no such series. */
function seriesPart(id, draw) {
  part(id, (box) => (hasSeries(view.row, view.column) ? draw(box, view) : missing(box, noSeries()).classList.add("no-series")));
}

const noSeries = () => `The data have no series for ${seriesText(view.row, view.column)}.`;

// What an element with data-name shows.
const NAMES = {
  indicator: () => indicatorText(view.row),
  series: () => seriesText(view.row, view.column),
};

function redraw(within = document) {
  hideReadout();
  for (const [id, { sets, choices }] of Object.entries(PICKERS)) {
    document.getElementById(id)?.replaceChildren(...choices().map(([value, text]) =>
      html("option", { value, selected: value === view[sets] }, text)));
  }
  // A link's target must not land under the pickers, whose height depends on the window.
  document.documentElement.style.scrollPaddingTop = `${document.getElementById("controls").offsetHeight + 2}px`;
  for (const span of document.querySelectorAll("[data-name]")) span.textContent = NAMES[span.dataset.name]();
  for (const [id, draw] of PARTS) {
    const box = within.querySelector(`#${id}`);
    if (!box || box.closest("details:not([open])")) continue;
    // Holding the height while the box is empty keeps the page from jumping.
    box.style.minHeight = `${box.offsetHeight}px`;
    box.replaceChildren();
    draw(box, view);
    addTools(box);
    box.style.minHeight = "";
  }
}

function remember(section) {
  view.section = section;
  history.replaceState(null, "", linkTo(section));
}

function sectionInView() {
  const top = document.getElementById("controls").offsetHeight + 60;
  const sections = [...document.querySelectorAll("section[id]")].filter((it) => !it.closest("details:not([open])"));
  return sections.findLast((it) => it.getBoundingClientRect().top <= top)?.id ?? "";
}

function pick(changes) {
  Object.assign(view, changes);
  const focused = document.activeElement?.dataset?.series;
  const home = focused && document.activeElement.closest("[id]");
  redraw();
  if (home) home.querySelector(`[data-series="${focused}"]`).focus({ preventScroll: true });
  remember(sectionInView());
}

/** Show the view that the address asks for. */
function follow() {
  const [found, lacking] = linkedView();
  Object.assign(view, found);
  const target = document.getElementById(view.section);
  for (const fold of folds()) fold.open = view.open.includes(fold.id) || fold.contains(target);
  view.open = folds().filter(({ open }) => open).map(({ id }) => id);
  document.getElementById("lacking").replaceChildren(...lacking.map((text) =>
    html("p", { class: "caution" }, `The link asks for ${text}, which this report does not have.`)));
  redraw();
  target?.scrollIntoView();
  if (location.hash && !lacking.length) remember(view.section);
}
