// Figures, notes and tables.

/** Add a box with a heading, and return it. With a chart or a table in it, it gets downloads. */
function figure(parent, title, tag = "h3") {
  return parent.appendChild(html("figure", {}, html(tag, {}, title)));
}

const note = (...text) => html("p", { class: "note" }, text);
/** A lesser part of a heading or a cell. */
const aside = (text) => html("small", {}, ` ${text}`);

/** Stand in for a chart that cannot be drawn, and say why. */
function missing(box, reason) {
  return box.appendChild(html("p", { class: "missing" }, reason));
}

/** A row starts with its name. A cell is a <td>, or what goes in one. The CSV file has the cells as
 * they are printed, unless `records` are given. */
function table(headings, rows, { kind, records } = {}) {
  const head = html("tr", {}, headings.map((heading) => html("th", { scope: "col" }, heading)));
  const body = rows.map(([name, ...cells]) => html("tr", {}, html("th", { scope: "row" }, name),
    cells.map((cell) => (cell instanceof HTMLTableCellElement ? cell : html("td", {}, cell)))));
  const read = ({ cellIndex, textContent: text }) => {
    const value = Number(text.replace("−", "-"));
    return text === "–" ? null : cellIndex && text && Number.isFinite(value) ? value : text;
  };
  records ??= body.map((row) => [...row.cells].map((cell, place) => [head.cells[place].textContent, read(cell)]));
  const made = html("table", { class: kind }, html("thead", {}, head), html("tbody", {}, body));
  return html("div", { class: "scroll" }, withRecords(made, records));
}

/** A country × indicator table of buttons that pick a series. `cell` gives a series' { fill, ink,
 * content, record } and optionally a `hint`, or null if it has no figure. */
function heatTable(heading, cell) {
  const records = [];
  const button = (row, column) => {
    const found = hasSeries(row, column) && cell(row, column);
    if (!found) return html("td", { class: "muted" }, hasSeries(row, column) ? "–" : html("small", {}, "no data"));
    records.push([["country", countryTitle(column)], ["indicator", indicatorTitle(row)], ...found.record]);
    return html("td", { style: `background: ${found.fill}; color: ${found.ink}` }, html("button", {
      type: "button", title: found.hint ?? seriesText(row, column), "data-series": `${row} ${column}`,
      "aria-pressed": String(row === view.row && column === view.column), click: () => pick({ row, column }),
    }, found.content));
  };
  const indicators = range(data.indicators.length);
  const rows = data.countryOrder.map((column) => [countryTitle(column), ...indicators.map((row) => button(row, column))]);
  const made = table(["", ...indicators.map(heading)], rows, { kind: "heat", records });
  made.style.setProperty("--indicators", indicators.length);
  return made;
}

/** Add a grid for so many figures, in rows that are as even as the width allows. */
function grid(parent, count, leastWidth = 220) {
  const rows = Math.ceil(count / Math.max(1, Math.floor(parent.clientWidth / leastWidth)));
  return parent.appendChild(html("div", { class: "panels", style: `--columns: ${Math.ceil(count / rows)}` }));
}
