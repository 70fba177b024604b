// An SVG with a time axis, and the few shapes that every chart is made of. Colours are in the style sheet.

const TICK_STEPS_MIN = [15, 30, 60, 120, 180, 360, 720, 1440, 2880, 10080];
const MONTH_STEPS = [1, 2, 3, 6, 12, 24, 60];
const round = (pixels) => Math.round(pixels * 10) / 10;

const FONT = getComputedStyle(document.body).fontFamily, ruler = document.createElement("canvas").getContext("2d");
function textWidth(words, weight = 400) {
  ruler.font = `${weight} 11.5px ${FONT}`;
  return ruler.measureText(words).width;
}

class Plot {
  constructor(record, [from, to], width, left = 50, right = 8) {
    Object.assign(this, { record, from, to, width, left, right: width - right });
    this.svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
    this.minutesPerPixel = (to - from) / (this.right - left);
    this.firstRow = record.rowFrom(from);
    this.stopRow = record.rowFrom(to + 0.5);
  }

  x(minute) {
    return round(this.left + (clamp(minute, this.from, this.to) - this.from) / this.minutesPerPixel);
  }

  shows(minute) {
    return this.from <= minute && minute <= this.to;
  }

  add(tag, style, attributes) {
    const shape = this.svg.appendChild(document.createElementNS(this.svg.namespaceURI, tag));
    for (const [name, value] of Object.entries({ class: style, ...attributes })) shape.setAttribute(name, value);
    return shape;
  }

  path(style, d) {
    if (d) this.add("path", style, { d });
  }

  text(style, x, y, words) {
    this.add("text", style, { x: round(x), y: round(y) }).textContent = words;
  }

  rule(style, y) {
    this.path(style, `M${this.left} ${round(y)}H${this.right}`);
  }

  uprights(style, minutes, top, bottom) {
    this.path(style, minutes.filter((minute) => this.shows(minute)).map((minute) => `M${this.x(minute)} ${top}V${bottom}`).join(""));
  }

  spans(style, spans, top, bottom, leastWidth = 0) {
    const box = ([from, to]) => `M${this.x(from)} ${top}h${round(Math.max(this.x(to) - this.x(from), leastWidth))}V${bottom}H${this.x(from)}z`;
    this.path(style, spans.filter(([from, to]) => to > this.from && from < this.to).map(box).join(""));
  }

  // Unbroken stretches of [x, value]. Each pixel keeps its lowest and highest value, so no spike is lost.
  stretches(values, isKnown, longestGapMin = LONGEST_STEP_MIN) {
    const stretches = [], at = this.record.at;
    let points, column, start, previous = -Infinity;
    for (let row = this.firstRow; row < this.stopRow; row++) {
      const value = values[row];
      if (!isKnown(value)) continue;
      const x = this.x(at[row]);
      if (at[row] - previous > Math.max(longestGapMin, this.minutesPerPixel)) {
        stretches.push((points = []));
        column = null;
      }
      previous = at[row];
      if (Math.floor(x) !== column) [column, start] = [Math.floor(x), points.length];
      if (points.length - start < 2) {
        points.push([x, value]);
        continue;
      }
      const [one, other] = [points[start][1], points[start + 1][1]], low = Math.min(one, other), high = Math.max(one, other);
      if (value < low || value > high) [points[start][1], points[start + 1][1]] = [value < low ? high : low, value];
    }
    return stretches;
  }

  line(style, stretches, yOf) {
    this.path(style, stretches.map((points) => `M${points.map(([x, value]) => `${x} ${round(yOf(value))}`).join("L")}h0`).join(""));
  }

  band(style, upper, lower, yOf) {
    this.path(style, `M${[...upper, ...[...lower].reverse()].map(([x, value]) => `${x} ${round(yOf(value))}`).join("L")}z`);
  }

  // Returns a function that writes a label between two x, unless an earlier one is in its way.
  labeller() {
    const taken = [];
    return (from, to, write) => {
      if (from < this.left - 24 || to > this.width || taken.some(([start, end]) => from < end && to > start)) return false;
      taken.push([from, to]);
      write?.();
      return true;
    };
  }

  ticks() {
    const step = TICK_STEPS_MIN.find((minutes) => minutes / this.minutesPerPixel >= (minutes < DAY_MIN ? 42 : 48));
    const months = MONTH_STEPS.find((count) => (30 * DAY_MIN * count) / this.minutesPerPixel >= 40) ?? MONTH_STEPS.at(-1);
    const stride = Math.min(step ?? DAY_MIN, 60), ticks = [];
    const isTick = (wall) => {
      const date = asDate(wall), mondayShift = step === 10080 ? 3 * DAY_MIN : 0;
      if (step) return (wall + mondayShift) % step === 0;
      return wall % DAY_MIN === 0 && date.getUTCDate() === 1 && (12 * date.getUTCFullYear() + date.getUTCMonth()) % months === 0;
    };
    // Summer time moves the wall clock against the axis, so each step is placed afresh.
    for (let minute = Math.ceil(this.from); minute <= this.to; ) {
      const wall = this.record.wall(minute), past = ((wall % stride) + stride) % stride;
      if (!past && isTick(wall)) ticks.push({ minute, wall });
      minute += stride - past;
    }
    return { step, ticks };
  }

  timeAxis(top, bottom) {
    const { step, ticks } = this.ticks(), hourly = step < DAY_MIN, upper = this.labeller(), lower = this.labeller();
    const centred = (place, x, y, words, style) => {
      const half = textWidth(words, style ? 600 : 400) / 2 + 2, middle = clamp(x, this.left - 24 + half, this.width - half);
      place(middle - half, middle + half, () => this.text(`middle ${style}`, middle, y, words));
    };
    this.uprights("grid", ticks.map(({ minute }) => minute), top, bottom + 3);
    ticks.forEach(({ minute, wall }, index) => {
      const x = this.x(minute), date = asDate(wall), year = String(date.getUTCFullYear());
      centred(upper, x, bottom + 15, hourly ? timeText(wall) : step ? shortDateText(wall) : MONTHS[date.getUTCMonth()], "");
      if (hourly && wall % DAY_MIN === 0) centred(lower, x, bottom + 29, dateText(wall), "strong");
      const newYear = !index || asDate(ticks[index - 1].wall).getUTCFullYear() !== date.getUTCFullYear();
      if (!hourly && newYear) centred(lower, x, bottom + 29, year, "strong");
    });
    if (hourly && this.record.wall(this.from) % DAY_MIN) centred(lower, 0, bottom + 29, dateText(this.record.wall(this.from)), "strong");
    return bottom + 34;
  }

  finish(height) {
    this.svg.setAttribute("viewBox", `0 0 ${this.width} ${height}`);
    return this.svg;
  }
}
