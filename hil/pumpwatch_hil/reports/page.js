"use strict";

const COLOURS = {
  infusion: "#c62828", meal: "#b86e00", compression: "#6a3fb5",
  spike: "#00838f", jump: "#2e7d32", amplitude_loss: "#ad1472",
};
const INK = "#1c2430", FAINT = "#596575", RULE = "#dfe3e8", INSULIN = "#0b5cad";
const LEFT = 44, RIGHT = 10, LANE_GAP = 18, AXIS = 22, FEWEST_ROWS = 12;
const TICK_HOURS = [1, 2, 3, 6, 12, 24, 48, 96, 168, 336, 720, 2160, 8640];

const element = (id) => document.getElementById(id);
const records = JSON.parse(element("data").textContent);
const canvas = element("chart");
const pen = canvas.getContext("2d");
let record, minutes, lanes, first, last, width;

const rowCount = () => record.glucose.length;
const xOf = (row) => LEFT + ((row - first) / (last - first)) * (width - LEFT - RIGHT);
const rowAt = (x) => first + ((x - LEFT) / (width - LEFT - RIGHT)) * (last - first);
const stamp = (row) => new Date(minutes[row] * 60000).toISOString().slice(0, 16).replace("T", " ");
const largest = (values, least) => values.reduce((most, value) => Math.max(most, value ?? least), least);

function add(parent, tag, text) {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

function scoreLane({ name, threshold, values }) {
  const sorted = Float64Array.from(values.filter((value) => value !== null)).sort();
  const low = Math.min(sorted[sorted.length >> 2] ?? 0, threshold - 1);
  const high = Math.min(largest(sorted, threshold + (threshold - low) / 4), threshold + 2 * (threshold - low));
  const colour = COLOURS[name.split(": ")[1]] ?? INK;
  return { title: `${name} (dashed: threshold ${threshold})`, height: 38, low, high, threshold, lines: [[values, colour]] };
}

function makeLanes() {
  const amount = (title, values, colour, kind) =>
    ({ title, height: 40, low: 0, high: Math.ceil(largest(values, 1)), marks: [], [kind]: [[values, colour]] });
  const top = Math.max(300, Math.min(largest(record.glucose, 0), 600));
  return [
    { title: "glucose, mg/dL", height: 230, low: 20, high: top + 50, marks: [70, 180, 300], lines: [[record.glucose, INK]] },
    amount("basal, U/h", record.basal, INSULIN, "lines"),
    amount("bolus, U", record.bolus, INSULIN, "bars"),
    amount("carbs, g", record.carbs, COLOURS.meal, "bars"),
    ...record.scores.map(scoreLane),
    ...(record.stepUs ? [amount("step time, µs (red: differs from the host)", record.stepUs, FAINT, "lines")] : []),
  ];
}

// Draws each pixel column's lowest and highest value, so a long record is quick and no spike is lost.
function drawSeries(values, colour, yOf, asBars) {
  const stride = Math.max(1, Math.floor((last - first) / width));
  let joined = false;
  pen.beginPath();
  for (let row = Math.floor(first / stride) * stride; row <= last + 1 && row < values.length; row += stride) {
    const known = values.slice(row, row + stride).filter((value) => value !== null);
    const x = xOf(row), low = Math.min(...known), high = Math.max(...known);
    if (known.length && (!asBars || high > 0)) {
      pen[joined && !asBars ? "lineTo" : "moveTo"](x, yOf(asBars ? 0 : low));
      pen.lineTo(x, yOf(high) - (joined ? 0 : 1));
    }
    joined = known.length > 0;
  }
  pen.strokeStyle = colour;
  pen.lineWidth = asBars ? 2 : 1.2;
  pen.stroke();
}

function drawRule(x1, y1, x2, y2, colour, dash = []) {
  pen.beginPath();
  pen.setLineDash(dash);
  pen.moveTo(x1, y1);
  pen.lineTo(x2, y2);
  pen.strokeStyle = colour;
  pen.lineWidth = 1;
  pen.stroke();
  pen.setLineDash([]);
}

function write(text, x, y, colour, align = "left") {
  pen.fillStyle = colour;
  pen.textAlign = align;
  pen.fillText(text, x, y);
}

function drawTimeAxis(height) {
  const hours = TICK_HOURS.find((step) => xOf(first + 12 * step) - LEFT > 85) ?? TICK_HOURS.at(-1);
  const tickOf = (row) => Math.floor(minutes[row] / (60 * hours));
  for (let row = Math.ceil(first) + 1; row <= last && row < minutes.length; row++) {
    if (tickOf(row) === tickOf(row - 1)) continue;
    const [day, time] = stamp(row).split(" ");
    drawRule(xOf(row), AXIS, xOf(row), height, RULE);
    write(minutes[row] % 1440 < 60 ? day : time, xOf(row), 14, FAINT, "center");
  }
}

function drawEvents(height) {
  for (const { name, start, stop } of record.faults) {
    pen.fillStyle = `${COLOURS[name]}26`;
    pen.fillRect(xOf(start - 0.5), AXIS + LANE_GAP, Math.max(xOf(stop) - xOf(start), 2), height);
  }
  const labelEnds = [0, 0, 0];
  for (const { row, fault } of record.alarms) {
    if (row < first || row > last) continue;
    const x = xOf(row), free = labelEnds.findIndex((end) => end < x);
    const y = AXIS + LANE_GAP + 11 + 13 * Math.max(free, 0);
    drawRule(x, y, x, height, `${COLOURS[fault]}90`);
    write("▼", x, y, COLOURS[fault], "center");
    if (free < 0) continue;
    write(fault, x + 7, y, COLOURS[fault]);
    labelEnds[free] = x + pen.measureText(fault).width + 16;
  }
  for (const row of record.mismatches ?? []) drawRule(xOf(row), height - 40, xOf(row), height, "red");
}

function clipped(top, height, drawInside) {
  pen.save();
  pen.beginPath();
  pen.rect(LEFT, top, width - LEFT - RIGHT, height);
  pen.clip();
  drawInside();
  pen.restore();
}

function drawLane(lane, top) {
  const share = (value) => Math.min(Math.max((value - lane.low) / (lane.high - lane.low), 0), 1);
  const yOf = (value) => top + lane.height * (1 - share(value));
  write(lane.title, LEFT, top - 5, FAINT);
  drawRule(LEFT, top + lane.height, width - RIGHT, top + lane.height, RULE);
  for (const mark of lane.marks?.length ? lane.marks : lane.marks ? [lane.high] : []) {
    drawRule(LEFT, yOf(mark), width - RIGHT, yOf(mark), RULE);
    write(mark, LEFT - 5, yOf(mark) + 4, FAINT, "right");
  }
  if ("threshold" in lane) drawRule(LEFT, yOf(lane.threshold), width - RIGHT, yOf(lane.threshold), INK, [4, 4]);
  clipped(top - 1, lane.height + 2, () => {
    for (const [values, colour] of lane.lines ?? lane.bars) drawSeries(values, colour, yOf, "bars" in lane);
  });
}

function draw() {
  const height = lanes.reduce((sum, lane) => sum + lane.height + LANE_GAP, AXIS + 2);
  width = canvas.clientWidth;
  canvas.style.height = `${height}px`;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  drawTimeAxis(height);
  clipped(0, height, () => drawEvents(height));
  let top = AXIS;
  for (const lane of lanes) {
    drawLane(lane, top + LANE_GAP);
    top += lane.height + LANE_GAP;
  }
  element("range").textContent = `${stamp(Math.round(first))} to ${stamp(Math.min(Math.round(last), rowCount() - 1))}`;
}

function view(start, rows) {
  const most = Math.max(rowCount() - 1, 1);
  rows = Math.min(Math.max(rows, FEWEST_ROWS), most);
  first = Math.min(Math.max(start, 0), most - rows);
  last = first + rows;
  draw();
}

function zoom(factor, around = (first + last) / 2) {
  factor = Math.max(factor, FEWEST_ROWS / (last - first));
  view(around - (around - first) * factor, (last - first) * factor);
}

function listAlarms() {
  element("alarm-count").textContent = `Alarms: ${record.alarms.length}`;
  element("alarms").replaceChildren();
  for (const alarm of record.alarms) {
    const line = add(element("alarms"), "tr", "");
    add(add(line, "td", ""), "button", alarm.time).onclick = () => {
      view(alarm.row - 144, 216);
      canvas.scrollIntoView({ block: "nearest" });
    };
    const confidence = alarm.confidence ? `${alarm.confidence}%` : "";
    for (const text of [alarm.detector, alarm.fault, alarm.priority, confidence, alarm.advice]) add(line, "td", text);
  }
}

function show(index) {
  record = records[index];
  let clock = 0;
  minutes = record.minuteSteps.map((step) => (clock += step));
  lanes = makeLanes();
  listAlarms();
  view(0, Infinity);
}

for (const [name, colour] of Object.entries(COLOURS)) add(element("legend"), "span", `■ ${name}`).style.color = colour;
for (const each of records) add(element("record"), "option", each.name);
element("record").onchange = (event) => show(event.target.selectedIndex);
element("zoom-in").onclick = () => zoom(0.5);
element("zoom-out").onclick = () => zoom(2);
element("whole").onclick = () => view(0, Infinity);
canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(Math.exp(Math.sign(event.deltaY) * 0.25), rowAt(event.offsetX));
}, { passive: false });
canvas.onkeydown = ({ key }) => {
  const rows = last - first;
  if (key === "+" || key === "-") zoom(key === "+" ? 0.5 : 2);
  if (key === "ArrowLeft" || key === "ArrowRight") view(first + (key === "ArrowLeft" ? -rows : rows) / 4, rows);
};
canvas.onpointermove = (event) => {
  if (event.buttons) view(rowAt(LEFT - event.movementX), last - first);
  const row = Math.min(Math.max(Math.round(rowAt(event.offsetX)), 0), rowCount() - 1);
  element("readout").textContent = [
    stamp(row), `glucose ${record.glucose[row] ?? "missing"}`, `basal ${record.basal[row]} U/h`,
    `bolus ${record.bolus[row]} U`, `carbs ${record.carbs[row]} g`,
    ...record.scores.map(({ name, values }) => `${name} ${values[row] ?? "not judged"}`),
  ].join(" · ");
};
addEventListener("resize", draw);
show(0);
