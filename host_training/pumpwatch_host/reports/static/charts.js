// The charts. Each takes a record, a span of minutes and a width, and returns an SVG.

const LOW_MGDL = 70, HIGH_MGDL = 180, FLOOR_MGDL = 20;
const DAILY_FROM_MIN_PER_PIXEL = 70;
const VERDICT_MARKS = { caught: "✓", missed: "✗", unscored: "" };

function glucoseScale(plot, top, bottom, ceilingMgdl, labelled = true) {
  const yOf = (mgdl) => bottom - ((bottom - top) * (clamp(mgdl, FLOOR_MGDL, ceilingMgdl) - FLOOR_MGDL)) / (ceilingMgdl - FLOOR_MGDL);
  plot.spans("target", [[plot.from, plot.to]], round(yOf(HIGH_MGDL)), round(yOf(LOW_MGDL)));
  for (const mgdl of [LOW_MGDL, HIGH_MGDL]) plot.rule("target-edge", yOf(mgdl));
  if (!labelled) return yOf;
  const above = SETTINGS.mgdlPerUnit === 1 ? [300, 400] : [15, 20].map((mmol) => mmol * SETTINGS.mgdlPerUnit);
  for (const mgdl of [LOW_MGDL, HIGH_MGDL, ...above].filter((each) => each <= ceilingMgdl)) {
    if (mgdl > HIGH_MGDL) plot.rule("grid", yOf(mgdl));
    plot.text("end", plot.left - 6, yOf(mgdl) + 4, glucoseText(mgdl));
  }
  plot.text("end strong", plot.left - 4, top - 7, SETTINGS.unit);
  return yOf;
}

function drawGlucose(plot, yOf) {
  const stretches = plot.stretches(plot.record.glucose, (mgdl) => mgdl > 0);
  for (const [style, limit, beyond] of [["above", HIGH_MGDL, Math.max], ["below", LOW_MGDL, Math.min]]) {
    const outline = (points) => [[points[0][0], limit], ...points.map(([x, mgdl]) => [x, beyond(mgdl, limit)]), [points.at(-1)[0], limit]];
    plot.line(style, stretches.map(outline), yOf);
  }
  plot.line(plot.minutesPerPixel > 6 ? "glucose thin" : "glucose", stretches, yOf);
  if (plot.minutesPerPixel < 1.1) plot.line("dots", stretches.flat().map((point) => [point]), yOf);
}

// Whole days, or groups of them, each at least three pixels wide.
function dailyBuckets(plot) {
  const { record } = plot, minutes = DAY_MIN * Math.ceil((3 * plot.minutesPerPixel) / DAY_MIN), buckets = new Map();
  for (let row = plot.firstRow; row < plot.stopRow; row++) {
    const key = Math.floor((record.at[row] + record.wallShift[row]) / minutes);
    if (!buckets.has(key)) buckets.set(key, { from: key * minutes - record.wallShift[row], readings: [], carbs: 0, insulin: 0, covered: 0 });
    const bucket = buckets.get(key), covered = record.coveredMin(row);
    if (record.glucose[row]) bucket.readings.push(record.glucose[row]);
    bucket.carbs += record.carbs[row];
    bucket.insulin += record.bolus[row] + (Math.max(record.basal[row], 0) * covered) / 60;
    bucket.covered += covered;
  }
  return [...buckets.values()].map((bucket) => ({ ...bucket, to: bucket.from + minutes, days: Math.max(bucket.covered / DAY_MIN, 1) }));
}

function dailyBar(plot, { from, to }, top, bottom) {
  return `M${plot.x(from)} ${round(top)}H${round(Math.max(plot.x(to) - 0.7, plot.x(from)))}V${round(bottom)}H${plot.x(from)}z`;
}

function drawDailyGlucose(plot, buckets, yOf) {
  const read = buckets.filter(({ readings }) => readings.length).map((each) => ({ ...each, sorted: Int16Array.from(each.readings).sort() }));
  const y = ({ sorted }, share) => yOf(sorted[Math.round(share * (sorted.length - 1))]);
  plot.path("outer", read.map((each) => dailyBar(plot, each, y(each, 1), y(each, 0))).join(""));
  plot.path("inner", read.map((each) => dailyBar(plot, each, y(each, 0.75), y(each, 0.25))).join(""));
  plot.path("daily-median", read.map((each) => dailyBar(plot, each, y(each, 0.5) - 1, y(each, 0.5) + 1)).join(""));
}

function laneFrame(plot, title, unit, bottom) {
  plot.rule("baseline", bottom);
  plot.text("end strong", plot.left - 6, bottom - 13, title);
  plot.text("end", plot.left - 6, bottom - 1, unit);
}

function drawDailyTotals(plot, buckets, name, title, unit, top, bottom) {
  const most = Math.max(...buckets.map((each) => each[name] / each.days), 0);
  laneFrame(plot, title, unit, bottom);
  if (!most) return;
  plot.path(name, buckets.map((each) => dailyBar(plot, each, bottom - ((bottom - top - 14) * each[name]) / each.days / most, bottom)).join(""));
  plot.text("halo", plot.left + 3, top + 11, `up to ${amountText(most)}`);
}

function drawAmounts(plot, name, title, unit, top, bottom, leastScale) {
  const { record } = plot, given = [];
  for (let row = plot.firstRow; row < plot.stopRow; row++) if (record[name][row]) given.push([plot.x(record.at[row]), record[name][row]]);
  given.sort((one, other) => other[1] - one[1]);
  const most = Math.max(given[0]?.[1] ?? 0, leastScale), width = clamp(4 / plot.minutesPerPixel, 1.2, 6), place = plot.labeller();
  const yOf = (amount) => round(bottom - Math.max(((bottom - top - 14) * amount) / most, 1.5));
  laneFrame(plot, title, unit, bottom);
  plot.path(name, given.map(([x, amount]) => `M${round(x - width / 2)} ${yOf(amount)}h${round(width)}V${bottom}h${-round(width)}z`).join(""));
  for (const [x, amount] of given.slice(0, plot.minutesPerPixel > 12 ? 1 : 200).filter(([, each]) => each >= most / 20)) {
    const words = amountText(amount), half = textWidth(words) / 2 + 2;
    place(x - half, x + half, () => plot.text("middle halo ink", x, yOf(amount) - 3, words));
  }
}

function drawBasal(plot, top, bottom) {
  const { record } = plot, stretches = plot.stretches(record.basal, (rate) => rate >= 0);
  const most = stretches.flat().reduce((largest, [, rate]) => Math.max(largest, rate), 0);
  const yOf = (rate) => bottom - ((bottom - top - 14) * rate) / Math.max(most, 0.5);
  // A row's rate is that since the row before.
  const steps = (points) => points.flatMap(([x, rate], at) => [[points[Math.max(at - 1, 0)][0], rate], [x, rate]]);
  laneFrame(plot, "Basal", "U/h", bottom);
  plot.line("basal", stretches.map((points) => [[points[0][0], 0], ...steps(points), [points.at(-1)[0], 0]]), yOf);
  plot.spans("suspended", record.suspended, bottom - 4, bottom, 1);
  if (most) plot.text("halo", plot.left + 3, top + 11, `up to ${Number(most.toFixed(2))}`);
}

function drawAlarms(plot, y, bottom, withWords) {
  const alarms = plot.record.alarms.filter(({ at }) => plot.shows(at)), place = plot.labeller();
  const isCrowded = plot.minutesPerPixel > DAILY_FROM_MIN_PER_PIXEL, isInfusion = ({ fault }) => fault === "infusion";
  // Infusion alarms are drawn last, so that no other hides one.
  const ordered = alarms.filter(({ reminder }) => !reminder || (bottom && !isCrowded)).sort((one, other) => other.reminder - one.reminder || isInfusion(one) - isInfusion(other));
  for (const alarm of ordered) {
    const style = SETTINGS.faults[alarm.fault], x = plot.x(alarm.at);
    if (bottom && !isCrowded) plot.uprights(`alarm-line ${style.group}${alarm.reminder ? " reminder" : ""}`, [alarm.at], y + 2, bottom);
    const row = isCrowded ? { infusion: -20, sensor: -10, meal: 0 }[style.group] : 0;
    const size = isCrowded || !bottom ? " small" : "";
    plot.text(`middle shape ${style.group}${size}`, x, y + row, alarm.reminder ? "↻" : alarm.isFalse ? style.hollow_shape : style.shape);
  }
  if (!withWords || isCrowded) return;
  const xs = ordered.map(({ at }) => plot.x(at));
  for (const alarm of ordered.reverse().filter(({ reminder }) => !reminder)) {
    const style = SETTINGS.faults[alarm.fault], x = plot.x(alarm.at);
    const words = alarm.isFalse ? "False alarm" : style.title, width = textWidth(words, 600);
    [x + 9, x - 9 - width].some((from, side) =>
      from >= plot.left && !xs.some((other) => from - 7 < other && other < from + width + 7) &&
      place(from, from + width, () => plot.text(`${side ? "end " : ""}${style.group}`, side ? from + width : from, y - 1, words)));
  }
}

const knownFaults = (plot) => plot.record.faults.filter(({ from, to }) => to > plot.from && from < plot.to);

function shadeKnownFaults(plot, top, bottom) {
  plot.spans("known", knownFaults(plot).map(({ from, to }) => [from, to]), top, bottom, 2);
}

// In words where there is room before the next fault, and else by its mark alone.
function labelKnownFaults(plot, y) {
  const faults = knownFaults(plot), place = plot.labeller();
  faults.forEach(({ from, fault, verdict }, at) => {
    const mark = VERDICT_MARKS[verdict], words = `${mark} Known ${SETTINGS.faults[fault].title.toLowerCase()}`;
    const x = plot.x(from) + 2, room = (faults[at + 1] ? plot.x(faults[at + 1].from) : plot.width) - x;
    const label = [words, mark && `${mark} ${verdict}`].find((each) => textWidth(each, 600) < room) ?? mark;
    place(x, x + textWidth(label, 600), () => plot.text("halo known-label", x, y, label));
  });
}

function drawChanges(plot, top, bottom) {
  const place = plot.labeller(), isClose = plot.minutesPerPixel < 8;
  const { occlusions, emptyReservoirs, setChanges, newSensors } = plot.record;
  for (const [style, minutes, words] of [
    ["pump-alarm", occlusions, "Pump: occlusion"], ["pump-alarm", emptyReservoirs, "Pump: empty"],
    ["set-change", setChanges, "Set change"], ["new-sensor", newSensors, "New sensor"],
  ]) {
    if (style !== "pump-alarm" && plot.minutesPerPixel > 4 * DAILY_FROM_MIN_PER_PIXEL) continue;
    plot.uprights(style, minutes, isClose ? top : bottom - 14, bottom);
    for (const minute of minutes.filter((each) => isClose && plot.shows(each))) {
      const width = textWidth(words), x = plot.x(minute) + (plot.x(minute) + 4 + width > plot.width ? -4 - width : 4);
      place(x, x + width, () => plot.text("halo ink", x, bottom - 4, words));
    }
  }
}

function labelUnknownInsulin(plot, y) {
  const words = "Insulin unknown or estimated", width = textWidth(words) + 6;
  for (const [from, to] of plot.record.insulinUnknown) {
    if (plot.x(to) - Math.max(plot.x(from), plot.left + 70) > width) plot.text("end halo", plot.x(to) - 3, y, words);
  }
}

function drawCoverage(plot, top, bottom) {
  plot.spans("in-part", plot.record.judgedInPart, top, bottom);
  plot.spans("not-judged", plot.record.notJudged, top, bottom);
}

function recordChart(record, span, width, glucoseHeight, ceilingMgdl) {
  const plot = new Plot(record, span, width), isDaily = plot.minutesPerPixel > DAILY_FROM_MIN_PER_PIXEL;
  const top = isDaily ? 36 : 22, floor = top + glucoseHeight, lanes = floor + 9;
  const { hasPump } = record;
  const bottom = lanes + (!hasPump ? 0 : isDaily ? 88 : 108);
  const yOf = glucoseScale(plot, top, floor, ceilingMgdl);
  shadeKnownFaults(plot, top, floor);
  const height = plot.timeAxis(top, bottom);
  plot.rule("baseline", floor);
  drawCoverage(plot, floor + 1, lanes - 1);
  drawAlarms(plot, top - 5, bottom, true);
  if (hasPump) plot.spans("unknown", record.insulinUnknown, bottom - 30, bottom);
  if (isDaily) {
    const buckets = dailyBuckets(plot);
    drawDailyGlucose(plot, buckets, yOf);
    if (hasPump) drawDailyTotals(plot, buckets, "carbs", "Carbs", "g/day", lanes, lanes + 44);
    if (hasPump) drawDailyTotals(plot, buckets, "insulin", "Insulin", "U/day", lanes + 44, bottom);
  } else {
    drawGlucose(plot, yOf);
    if (hasPump) drawAmounts(plot, "carbs", "Carbs", "g", lanes, lanes + 32, 40);
    if (hasPump) drawAmounts(plot, "bolus", "Bolus", "U", lanes + 32, lanes + 72, 4);
    if (hasPump) drawBasal(plot, lanes + 72, bottom);
  }
  if (hasPump) labelUnknownInsulin(plot, bottom - 19);
  drawChanges(plot, top, floor);
  labelKnownFaults(plot, top + 12);
  plot.spans("mismatch", record.mismatched, top, top + 5, 3);
  plot.spans("mismatch-shade", record.mismatched, top, bottom, 3);
  return Object.assign(plot.finish(height), { plot, isDaily });
}

function episodeChart(record, span, width) {
  const highest = Math.max(...record.glucose.slice(record.rowFrom(span[0]), record.rowFrom(span[1] + 1)), 0);
  return recordChart(record, span, width, 130, highest < 270 ? 310 : Math.max(highest, 400) + 45);
}

function timelineChart(record, span, width) {
  return recordChart(record, span, width, width < 500 ? 180 : 240, Math.max(record.highest, 400) + 30);
}

function dayChart(record, span, width) {
  const plot = new Plot(record, span, width, 0, 0), top = 11, floor = 62;
  const yOf = glucoseScale(plot, top, floor, 400, false);
  shadeKnownFaults(plot, top, floor);
  plot.uprights("grid", [span[1] - DAY_MIN / 2], top, floor);
  drawGlucose(plot, yOf);
  drawCoverage(plot, floor, floor + 5);
  drawAlarms(plot, top - 1, null, false);
  return plot.finish(floor + 5);
}

function typicalChart(record, _, width) {
  const plot = new Plot(record, [0, DAY_MIN], width, 50, 34), top = 22, floor = 220, hours = width < 500 ? 6 : 3;
  const profile = record.typicalDay, ceilingMgdl = Math.max(...profile.flat(), 290) + 20;
  const yOf = glucoseScale(plot, top, floor, ceilingMgdl);
  const curve = (rank) => profile.map((levels, at) => [plot.x((at * DAY_MIN) / (profile.length - 1)), levels[rank]]);
  for (let minute = 0; minute <= DAY_MIN; minute += 60 * hours) {
    plot.uprights("grid", [minute], top, floor + 3);
    plot.text("middle", plot.x(minute), floor + 15, timeText(minute));
  }
  plot.rule("baseline", floor);
  plot.band("outer", curve(4), curve(0), yOf);
  plot.band("inner", curve(3), curve(1), yOf);
  plot.line("median", [curve(2)], yOf);
  let free = Infinity;
  ["5%", "25%", "50%", "75%", "95%"].forEach((words, rank) => {
    free = Math.min(yOf(profile[0][rank]) + 4, free - 11);
    plot.text("", plot.right + 4, free, words);
  });
  return plot.finish(floor + 22);
}

// A lane's scale suits the whole record, so that it holds still while the timeline moves.
function laneScale({ values, threshold }) {
  const sorted = values.filter((value) => value !== NO_VALUE).sort(), most = sorted.at(-1) ?? 0;
  if (threshold === null) return [0, Math.max(most, 1)];
  const low = Math.min(sorted[sorted.length >> 2] ?? 0, threshold - 1), room = threshold - low;
  return [low, Math.round(clamp(most, threshold + room / 4, threshold + room))];
}

function scoresChart(record, span, width) {
  const plot = new Plot(record, span, width), lanes = record.lanes.filter(({ values }) => values), laneHeight = 72;
  const height = plot.timeAxis(0, lanes.length * laneHeight);
  lanes.forEach((lane, at) => {
    const [low, high] = (lane.scale ??= laneScale(lane)), top = at * laneHeight + 22, bottom = (at + 1) * laneHeight;
    const yOf = (value) => bottom - ((bottom - top) * (clamp(value, low, high) - low)) / (high - low);
    plot.text("halo strong", plot.left, top - 6, lane.title);
    plot.rule("baseline", bottom);
    plot.line("score", plot.stretches(lane.values, (value) => value !== NO_VALUE), yOf);
    if (lane.threshold !== null) plot.rule("threshold", yOf(lane.threshold));
    plot.text("end", plot.left - 6, yOf(lane.threshold ?? high) + 4, lane.thresholdText ?? lane.threshold ?? high);
  });
  return plot.finish(height);
}
