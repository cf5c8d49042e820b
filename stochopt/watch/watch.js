// Keeps the watched page current. The server sends only the panel, unless the report has changed too.
"use strict";

(() => {
  const INTERVAL = 1000; // milliseconds between requests
  const SILENCE = 15000; // milliseconds without an answer, after which the reader is told

  const byId = (id) => document.getElementById(id);
  let lastHeard = new Date();
  let isPointerDown = false;

  function tell(what) {
    byId("gone").textContent = `stochopt watch ${what}. This is the study as it was at ${lastHeard.toLocaleString()}.`;
    byId("gone").hidden = false;
  }

  /** A swap would take away a selection, or end a drag. */
  function isInUse(element) {
    const selection = getSelection();
    return isPointerDown || (!selection.isCollapsed && selection.containsNode(element, true));
  }

  /** Whatever is read in the report stays where it is on the screen, though what lies above it grows or shrinks. */
  function keepingPlace(change) {
    const landmarks = () => [byId("report"), ...document.querySelectorAll("#report h2")];
    const nameOf = (element) => element.id || element.textContent;
    const topOf = (element) => element.getBoundingClientRect().top;
    const passed = scrollY > 0 ? landmarks().findLast((element) => topOf(element) < innerHeight / 2) : undefined;
    const [x, y, top] = [scrollX, scrollY, passed && topOf(passed)];
    change();
    const same = passed && landmarks().find((element) => nameOf(element) === nameOf(passed));
    const wanted = same ? scrollY + topOf(same) - top : y;
    if (Math.abs(wanted - scrollY) >= 1) scrollTo(x, wanted);
  }

  /** Tables that are too wide keep their own scrolling. */
  function replace(old, fresh) {
    const offsets = [...old.querySelectorAll(".scroll")].map((table) => table.scrollLeft);
    old.replaceWith(fresh);
    fresh.querySelectorAll(".scroll").forEach((table, place) => (table.scrollLeft = offsets[place] ?? 0));
  }

  function show(html) {
    const page = new DOMParser().parseFromString(html, "text/html");
    const [panel, report] = [page.getElementById("watch"), page.getElementById("report")];
    keepingPlace(() => {
      if (!isInUse(byId("watch"))) replace(byId("watch"), panel);
      if (report && !isInUse(byId("report"))) {
        document.title = document.querySelector("h1").textContent = page.title;
        replace(byId("report"), report);
        stochopt.enhance(report); // which also restores the zoom
      }
    });
  }

  async function update() {
    const silence = setTimeout(() => tell("is slow to answer"), SILENCE);
    try {
      const response = await fetch("/", { headers: { "Stochopt-Report": byId("report").dataset.name } });
      if (!response.ok) throw new Error(response.statusText);
      show(await response.text());
      lastHeard = new Date();
      byId("gone").hidden = true;
    } catch {
      tell("has stopped");
    }
    clearTimeout(silence);
  }

  async function keepCurrent() {
    if (!document.hidden) await update(); // a page that nobody sees costs nothing
    setTimeout(keepCurrent, INTERVAL);
  }

  addEventListener("pointerdown", (event) => (isPointerDown = event.button === 0), true);
  for (const end of ["pointerup", "pointercancel", "contextmenu"]) {
    addEventListener(end, () => (isPointerDown = false), true);
  }
  addEventListener("DOMContentLoaded", () => setTimeout(keepCurrent, INTERVAL));
})();
