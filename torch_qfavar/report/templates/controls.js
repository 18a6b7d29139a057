// What the reader has picked, and the redrawing that follows from it.

const DRAWERS = {
  headline: drawHeadline, heat: drawHeat, "at-risk": drawAtRisk, "other-at-risk": drawOtherAtRisk,
  changes: drawChanges, fan: drawFan, density: drawDensity, fans: drawFans, fitted: drawFitted,
  factors: drawFactors, irf: drawResponses, fevd: drawShares, history: drawHistory,
  network: drawNetwork, spillovers: drawSpillovers, scores: drawScores, track: drawTrack,
  commonality: drawCommonality, "risk-response": drawRiskResponses, "scenario-fans": drawScenarioFans,
  "scenario-risk": drawScenarioRisk, "largest-changes": drawLargestChanges, "own-change": drawOwnChange,
  runs: drawRuns, "domestic-links": drawLinks, contagion: drawContagion,
};

/** The page opens on the series with the highest risk. */
function firstPick() {
  const step = data.horizons.indexOf(data.horizon);
  const [row, column] = byRisk(step)[0];
  return { row, column, step, common: 0 };
}

const picked = firstPick();

const PICKERS = {
  indicator: ["row", () => data.indicators.entries()],
  country: ["column", () => countriesOf(picked.row).map((column) => [column, data.countries[column]])],
  horizon: ["step", () => data.horizons.map((horizon) => `${periods(horizon)}: ${dateAhead(horizon)}`).entries()],
  subject: ["common", () => [data.countries[picked.column], "the common factors"].entries()],
};

function pick(changes) {
  Object.assign(picked, changes);
  if (!data.data[picked.row][picked.column]) picked.column = countriesOf(picked.row)[0];
  const focused = document.activeElement?.dataset?.series;
  const home = focused && document.activeElement.closest("[id]");
  redraw();
  if (home) home.querySelector(`[data-series="${focused}"]`).focus({ preventScroll: true });
}

function redraw() {
  for (const [id, [key, choices]] of Object.entries(PICKERS)) {
    document.getElementById(id)?.replaceChildren(...Array.from(choices(), ([value, text]) =>
      html("option", { value, selected: value === picked[key] }, text)));
  }
  const names = { indicator: data.indicators[picked.row], series: seriesName(picked.row, picked.column) };
  for (const span of document.querySelectorAll("[data-name]")) span.textContent = names[span.dataset.name];
  for (const [id, draw] of Object.entries(DRAWERS)) {
    const box = document.getElementById(id);
    if (!box) continue;
    // Holding the height while the box is empty keeps the page from jumping.
    box.style.minHeight = `${box.offsetHeight}px`;
    box.replaceChildren();
    draw(box, picked);
    box.style.minHeight = "";
  }
}

for (const [id, [key]] of Object.entries(PICKERS)) {
  document.getElementById(id)?.addEventListener("change", (event) => pick({ [key]: Number(event.target.value) }));
}
document.querySelector("details")?.addEventListener("toggle", redraw);
for (const event of ["beforeprint", "afterprint"]) {
  addEventListener(event, () => {
    document.body.classList.toggle("printing", event === "beforeprint");
    redraw();
  });
}
let drawnWidth = innerWidth;
addEventListener("resize", () => {
  if (innerWidth !== drawnWidth) redraw();
  drawnWidth = innerWidth;
});
redraw();
