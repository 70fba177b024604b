// Draws each chart as it comes into view, so that a long record opens at once, and all of them for print.

const CHARTS = { episode: episodeChart, timeline: timelineChart, scores: scoresChart, typical: typicalChart, day: dayChart };
const PRINT_WIDTHS = { episode: 430, timeline: 760, scores: 760, typical: 760, day: 100 };
const timelines = new Map(), inView = new Set();
let isPrinting = false, openedForPrint = [];

const all = (selector) => [...document.querySelectorAll(selector)];
const spanIn = (text) => text.split(" ").map(Number);
const isFolded = (element) => element.closest("details:not([open])") !== null;

function timelineOf(element) {
  const holder = element.closest("[data-record]");
  if (!timelines.has(holder)) {
    const record = new PumpRecord(JSON.parse(document.getElementById(`data-${holder.dataset.record}`).textContent));
    timelines.set(holder, new Timeline(holder.querySelector(".timeline"), record, draw));
  }
  return timelines.get(holder);
}

function draw(chart) {
  if (isFolded(chart)) return;
  const { chart: kind, span } = chart.dataset, timeline = timelineOf(chart);
  chart.drawnWidth = isPrinting ? PRINT_WIDTHS[kind] : chart.clientWidth;
  if (!chart.drawnWidth) return;
  const svg = CHARTS[kind](timeline.record, span ? spanIn(span) : timeline.span, chart.drawnWidth);
  chart.replaceChildren(svg);
  if (kind === "timeline") timeline.describe(svg);
}

function refresh() {
  if (!isPrinting) for (const chart of inView) if (chart.drawnWidth !== chart.clientWidth) draw(chart);
}

const observer = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) inView[isIntersecting ? "add" : "delete"](target);
  refresh();
}, { rootMargin: "800px" });
for (const chart of all("[data-chart]")) observer.observe(chart);
// A timeline is drawn before it is seen, since the keyboard can reach it first.
for (const chart of all('[data-chart="timeline"]')) draw(chart);
addEventListener("resize", refresh);
addEventListener("toggle", ({ target }) => {
  if (target.matches(".record")) draw(target.querySelector('[data-chart="timeline"]'));
  refresh();
}, true);

addEventListener("click", ({ target }) => {
  const link = target.closest('a[href^="#record-"]'), button = target.closest("[data-show]");
  if (link) document.querySelector(link.hash).open = true;
  if (!button) return;
  const timeline = timelineOf(button), [from, to] = spanIn(button.dataset.show);
  timeline.view(from, to - from);
  timeline.chart.closest("section").scrollIntoView();
  timeline.chart.focus({ preventScroll: true });
});

// On paper nothing can be unfolded, so earlier episodes print too, as text alone.
addEventListener("beforeprint", () => {
  isPrinting = true;
  openedForPrint.push(...all("details.earlier:not([open])"));
  for (const details of openedForPrint) Object.assign(details, { open: true }).classList.add("as-text");
  for (const chart of all("[data-chart]")) if (!chart.closest(".as-text")) draw(chart);
});
addEventListener("afterprint", () => {
  isPrinting = false;
  for (const details of openedForPrint.splice(0)) Object.assign(details, { open: false }).classList.remove("as-text");
  refresh();
});
