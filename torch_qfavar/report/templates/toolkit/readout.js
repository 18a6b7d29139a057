// A chart's values under the pointer, or at the keyboard's place.
//
// A stop is { x or y, heading, values }, with its place in the chart's pixels. Each of its values
// is [name, number, text].

const readout = document.getElementById("readout");

function hideReadout() {
  readout.replaceChildren();
  document.querySelector(".cursor")?.remove();
}

function showReadout(chart, { x, y, heading, values }) {
  hideReadout();
  const frame = chart.getBoundingClientRect(), { width, height } = chart.viewBox.baseVal;
  chart.append(svg("path", { class: "cursor", d: x == null ? `M0,${y}H${width}` : `M${x},20V${height - 20}` }));
  readout.append(html("strong", {}, heading),
    ...values.map(([name, , text]) => html("div", {}, html("span", {}, name), " ", html("span", {}, text))));
  const left = frame.left + ((x ?? width / 2) * frame.width) / width, size = readout.getBoundingClientRect();
  const room = document.documentElement.clientWidth - size.width - 4;
  // Forecasts are on the right, so there it stands over the past.
  readout.style.left = `${clamped(x > width / 2 ? left - 12 - size.width : left + 12, 4, room)}px`;
  readout.style.top = `${scrollY + frame.top + (y == null ? 24 : y + 14)}px`;
}

/** Make a chart answer the pointer, touch and the arrow keys. The focus starts at the stop `first`. */
function explorable(chart, stops, first = stops.length - 1) {
  let place = first;
  const show = (wanted) => showReadout(chart, stops[(place = clamped(wanted, 0, stops.length - 1))]);
  const point = (event) => {
    const frame = chart.getBoundingClientRect(), scale = chart.viewBox.baseVal.width / frame.width;
    const [axis, offset] = stops[0].x == null ? ["y", event.clientY - frame.top] : ["x", event.clientX - frame.left];
    show(nearest(stops.map((stop) => stop[axis]), offset * scale));
  };
  const keydown = (event) => {
    const moves = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -1, ArrowDown: 1, Home: -Infinity, End: Infinity };
    if (event.key === "Escape") hideReadout();
    if (!(event.key in moves) || event.altKey) return;
    event.preventDefault();
    show(place + moves[event.key]);
  };
  return filled(chart, {
    tabindex: 0, pointermove: point, pointerdown: point, keydown, focus: () => show(place), blur: hideReadout,
    // A finger leaves as it lifts, before there was time to read.
    pointerleave: (event) => event.pointerType === "touch" || hideReadout(),
  }, []);
}
