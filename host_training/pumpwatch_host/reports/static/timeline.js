// Moves and zooms a record's timeline, by button, pointer and keyboard.

const SHORTEST_VIEW_MIN = 60;

class Timeline {
  constructor(section, record, redraw) {
    Object.assign(this, { record, redraw, cursorRow: null });
    this.find = (selector) => section.querySelector(selector);
    this.chart = this.find('[data-chart="timeline"]');
    this.scores = this.find('[data-chart="scores"]');
    this.whole = [record.first, Math.max(record.last, record.first + SHORTEST_VIEW_MIN)];
    this.span = this.whole;
    this.listen();
  }

  get length() {
    return this.span[1] - this.span[0];
  }

  get middle() {
    return (this.span[0] + this.span[1]) / 2;
  }

  // A view may overhang the record by up to a day, so that its first and last days show whole.
  view(from, length) {
    const [first, last] = this.whole;
    length = Math.max(length, SHORTEST_VIEW_MIN);
    const overhang = Math.min(length - 1, DAY_MIN);
    from = Math.round(clamp(from, first - overhang, last + overhang - length));
    this.span = length >= last - first && length > DAY_MIN + 60 ? this.whole : [from, from + Math.round(length)];
    this.redraw(this.chart);
    this.redraw(this.scores);
  }

  zoom(factor, around = this.middle) {
    factor = Math.max(factor, SHORTEST_VIEW_MIN / this.length);
    this.view(around - (around - this.span[0]) * factor, this.length * factor);
  }

  showDays(minute, days) {
    const from = this.record.midnightBefore(minute);
    this.view(from, this.record.midnightBefore(from + days * DAY_MIN + DAY_MIN / 2) - from);
  }

  move(direction) {
    const days = Math.round(this.length / DAY_MIN), isWholeDays = this.span.every((end) => this.record.wall(end) % DAY_MIN === 0);
    const target = clamp(this.span[0] + direction * this.length + DAY_MIN / 2, ...this.whole);
    if (isWholeDays) this.showDays(target, days);
    else this.view(this.span[0] + direction * this.length, this.length);
  }

  // Called after each drawing.
  describe(svg) {
    const [from, to] = this.span.map((minute) => momentText(this.record.wall(minute)));
    const key = svg.isDaily ? ". Bars show the full range of readings, their middle half and their median." : "";
    this.find(".range").textContent = `${from} to ${to}${key}`;
    this.find("input").value = asDate(this.record.wall(this.span[0])).toISOString().slice(0, 10);
    this.cursor = null;
  }

  point(row) {
    const { record } = this, svg = this.chart.firstChild;
    const scores = this.find(".scores").open ? record.lanes.filter(({ values }) => values && values[row] !== NO_VALUE) : [];
    this.cursorRow = row;
    this.find(".readout").textContent = [...record.describe(row), ...scores.map(({ title, values }) => `${title} ${values[row]}`)].join(" · ");
    this.cursor ??= svg.plot.add("path", "cursor", {});
    this.cursor.setAttribute("d", `M${svg.plot.x(record.at[row])} 20V${svg.viewBox.baseVal.height - 34}`);
  }

  step(direction) {
    const { record } = this, isInView = this.cursorRow !== null && this.chart.firstChild.plot.shows(record.at[this.cursorRow]);
    const row = isInView ? clamp(this.cursorRow + direction, 0, record.rows - 1) : record.nearestRow(this.middle);
    if (!this.chart.firstChild.plot.shows(record.at[row])) this.view(record.at[row] - this.length / 2, this.length);
    this.point(row);
  }

  minuteAt({ clientX }) {
    const { plot } = this.chart.firstChild;
    return clamp(plot.from + (clientX - this.chart.getBoundingClientRect().left - plot.left) * plot.minutesPerPixel, ...this.span);
  }

  onKey(event) {
    const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key], factor = { "+": 0.5, "=": 0.5, "-": 2 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || !(direction || factor)) return;
    event.preventDefault();
    if (factor) this.zoom(factor);
    else if (event.shiftKey) this.step(direction);
    else this.view(this.span[0] + (direction * this.length) / 4, this.length);
  }

  listen() {
    const { chart, record } = this, date = this.find("input");
    [date.min, date.max] = this.whole.map((minute) => asDate(record.wall(minute)).toISOString().slice(0, 10));
    date.onchange = () => date.value && date.validity.valid && this.showDays(record.minuteOf(date.valueAsNumber / 60000 + DAY_MIN / 2), 1);
    this.find(".controls").onclick = ({ target: { dataset: { move, zoom, days } } }) => {
      if (move) this.move(Number(move));
      if (zoom) this.zoom(Number(zoom));
      if (days === "all") this.view(0, Infinity);
      else if (days) this.showDays(Math.max(this.middle - ((days - 1) * DAY_MIN) / 2, record.first), Number(days));
    };
    this.find(".scores").ontoggle = async () => {
      await record.unpackLanes();
      this.redraw(this.scores);
    };
    chart.onkeydown = (event) => this.onKey(event);
    let grip = null;
    chart.onpointerdown = (event) => {
      grip = { x: event.clientX, from: this.span[0] };
      chart.setPointerCapture(event.pointerId);
      this.point(record.nearestRow(this.minuteAt(event)));
    };
    chart.onpointerup = chart.onpointercancel = () => (grip = null);
    chart.onpointermove = (event) => {
      if (!chart.firstChild) return;
      if (grip && this.span !== this.whole) this.view(grip.from - (event.clientX - grip.x) * chart.firstChild.plot.minutesPerPixel, this.length);
      else this.point(record.nearestRow(this.minuteAt(event)));
    };
    // A pinch on a touchpad arrives as Ctrl and the wheel. The wheel alone scrolls the page.
    chart.addEventListener("wheel", (event) => {
      if (!event.ctrlKey) return;
      event.preventDefault();
      this.zoom(Math.exp(clamp(event.deltaY / 100, -0.25, 0.25)), this.minuteAt(event));
    }, { passive: false });
  }
}
