// Named events: their chance in each country, and their causes in the picked one.

const MOST_CAUSES = 6;

function eventCauses(box, { name, chances, causes }, column) {
  const place = countryText(column), chance = chances[column], own = causes[column];
  if (!own.length) {
    const reason = chance == null ? "the event is not defined there" : chance > 0.9 ? "it is all but certain, with or without surprises"
      : "it happens too rarely in the simulations, or no surprise stands out";
    return missing(box, `There are no causes of “${name}” in ${place}: ${reason}.`);
  }
  const rest = own.slice(MOST_CAUSES), shown = rest.length > 1
    ? [...own.slice(0, MOST_CAUSES), ["Other surprises", sum(rest.map(([, share]) => share))]] : own;
  figure(box, `What would bring it about in ${place}`, "h4")
    .append(table(["Surprise", "Its share"], shown.map(([name, share]) => [name, odds(share)])));
}

part("event-chances", (box, { column }) => {
  for (const event of data.events) {
    const { name, definition, chances, projected } = event, whole = box.appendChild(html("div", { class: "event" }));
    whole.append(html("h3", {}, name), html("p", {}, `${definition}.`));
    const pair = whole.appendChild(html("div", { class: "pair" }));
    const [left, right] = [figure(pair, `The chance of “${name}”`, "h4"), pair.appendChild(html("div"))];
    const list = data.countryOrder.filter((it) => chances[it] != null).map((it) =>
      ({ name: countryTitle(it), to: chances[it], text: odds(chances[it]), color: it === column ? VERMILION : GREY }));
    bars(left, list, { unit: "chance", key: "country", span: [0, 1] });
    eventCauses(right, event, column);
    if (at(projected, column) != null) {
      right.append(html("p", {}, `Around the staff projection, the chance in ${countryText(column)} is ${odds(projected[column])}.`));
    }
  }
});
