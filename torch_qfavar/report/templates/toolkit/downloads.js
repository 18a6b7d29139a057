// Any figure as SVG, PNG or CSV, and a link to it.

const PICTURE_MARGIN = 12, PNG_SCALE = 2;
const SOURCE = `Data to ${calendar.labels[lastDate]}${data.simulated ? ", simulated" : ""}.`;

/** The records behind each chart and table. A record is a list of [column, value]. */
const RECORDS = new WeakMap();

function withRecords(element, records) {
  RECORDS.set(element, records);
  return element;
}

/** A spreadsheet runs text that starts like a formula, unless an apostrophe comes first. */
function csvCell(value) {
  if (typeof value !== "string") return value == null ? "" : String(Number(value.toPrecision(10)));
  const text = /^'*[=+\-@\t\r]/.test(value) ? `'${value}` : value;
  return /[",\n\r]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function csvOf(figure) {
  const records = [...figure.querySelectorAll("svg.chart, table")].flatMap((element) => {
    const panel = element.closest("figure");
    const label = panel === figure ? [] : [["panel", panel.firstChild.textContent]];
    // The file travels without the page, so it says itself that its data are simulated.
    return RECORDS.get(element).map((it) => new Map([...label, ...it, ...(data.simulated ? [["data", "simulated"]] : [])]));
  });
  const columns = [...new Set(records.flatMap((record) => [...record.keys()]))];
  const rows = [columns, ...records.map((record) => columns.map((name) => record.get(name)))];
  // The byte-order mark tells Excel the encoding.
  return `\ufeff${rows.map((row) => row.map(csvCell).join(",")).join("\n")}\n`;
}

/** A text node's lines as the browser broke them, each with its box. */
function linesOf(node) {
  const lines = [], span = document.createRange();
  for (const { index, 0: letter } of node.data.matchAll(/./gsu)) {
    span.setStart(node, index);
    span.setEnd(node, index + letter.length);
    const box = span.getBoundingClientRect(), line = lines.at(-1);
    if (line && (/\s/.test(letter) || box.top < line.box.bottom - box.height / 2)) line.text += letter;
    else if (/\S/.test(letter)) lines.push({ text: letter, box });
  }
  return lines;
}

/** What the browser shows of a node, as SVG in the window's coordinates. */
function traced(node) {
  if (node instanceof Text) {
    const { color, fontSize, fontWeight } = getComputedStyle(node.parentElement);
    return linesOf(node).map(({ text, box }) => svg("text",
      { x: box.left, y: box.top + 0.8 * box.height, fill: color, "font-size": fontSize, "font-weight": fontWeight }, text));
  }
  if (node.matches(".tools, .on-screen")) return [];
  const { x, y, width, height } = node.getBoundingClientRect(), fill = getComputedStyle(node).backgroundColor;
  if (node instanceof SVGElement) return filled(node.cloneNode(true), { x, y, width, height, fill: "#444" }, []);
  return [fill !== "rgba(0, 0, 0, 0)" && svg("rect", { x, y, width, height, fill }), [...node.childNodes].map(traced)];
}

/** The figure with its title, legend and notes, as an SVG file's text. */
function pictureOf(figure) {
  hideReadout();
  for (const box of figure.querySelectorAll(".scroll")) box.scrollLeft = 0;
  const { left, top } = figure.getBoundingClientRect(), { top: end } = figure.lastChild.getBoundingClientRect();
  const right = largest([figure, ...figure.querySelectorAll("table")].map((it) => it.getBoundingClientRect().right));
  const [x, y] = [left - PICTURE_MARGIN, top - PICTURE_MARGIN];
  const [width, height] = [right - x + PICTURE_MARGIN, end - y + 18 + PICTURE_MARGIN].map(Math.ceil);
  return new XMLSerializer().serializeToString(svg("svg",
    { width, height, viewBox: `${x} ${y} ${width} ${height}`, "font-family": getComputedStyle(figure).fontFamily, "font-size": FONT_SIZE },
    svg("rect", { x, y, width, height, fill: "#fff" }), traced(figure),
    svg("text", { x: left, y: end + 16, fill: "#595959" }, SOURCE)));
}

async function pngOf(figure) {
  const image = html("img", { src: `data:image/svg+xml,${encodeURIComponent(pictureOf(figure))}` });
  await image.decode();
  const canvas = html("canvas", { width: PNG_SCALE * image.width, height: PNG_SCALE * image.height });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return new Promise((resolve) => canvas.toBlob(resolve));
}

const FORMATS = {
  SVG: (figure) => new Blob([pictureOf(figure)], { type: "image/svg+xml" }),
  PNG: pngOf,
  CSV: (figure) => new Blob([csvOf(figure)], { type: "text/csv" }),
};

async function download(figure, format) {
  const words = figure.firstChild.textContent.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? ["figure"];
  const href = URL.createObjectURL(await FORMATS[format](figure));
  html("a", { href, download: `${words.join("-").slice(0, 80)}.${format.toLowerCase()}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/** Give each figure of a part its downloads, and a link. Panels share those of their figure. */
function addTools(box) {
  for (const figure of box.querySelectorAll("figure:not(figure figure):has(svg.chart, table)")) {
    const title = figure.firstChild.textContent;
    const button = (format) => html("button",
      { type: "button", "aria-label": `Download as ${format}: ${title}`, click: () => download(figure, format) }, format);
    const copy = async ({ target }) => {
      remember(box.id);
      const copied = await navigator.clipboard?.writeText(location.href).then(() => true, () => false);
      target.textContent = copied ? "Link copied" : "The link is in the address bar";
    };
    figure.append(html("div", { class: "tools" }, Object.keys(FORMATS).map(button),
      html("button", { type: "button", click: copy }, "Copy link")));
  }
}
