// Listen to the reader, and draw the page.

for (const [id, { sets }] of Object.entries(PICKERS)) {
  document.getElementById(id)?.addEventListener("change", (event) => pick({ [sets]: Number(event.target.value) }));
}

for (const fold of folds()) {
  if (fold.open) view.open.push(fold.id);
  fold.addEventListener("toggle", () => {
    if (fold.open === view.open.includes(fold.id)) return; // a link did it, not the reader
    view.open = folds().filter(({ open }) => open).map(({ id }) => id);
    redraw(fold);
    remember(sectionInView());
  });
}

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
addEventListener("hashchange", follow);
follow();
