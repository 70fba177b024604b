// A record's data, unpacked, and its times and readings in words.

const SETTINGS = JSON.parse(document.getElementById("settings").textContent);
const DAY_MIN = 1440, LONGEST_STEP_MIN = 20, NO_VALUE = -(2 ** 31);
const WEEKDAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const glucoseText = (mgdl) => (mgdl / SETTINGS.mgdlPerUnit).toFixed(SETTINGS.mgdlPerUnit === 1 ? 0 : 1);
const amountText = (amount) => String(Number(amount.toFixed(amount < 10 ? 1 : 0)));

// Wall-clock minutes are read as UTC, so that the viewer's own time zone changes nothing.
const asDate = (wall) => new Date(Math.round(wall) * 60000);
const timeText = (wall) => asDate(wall).toISOString().slice(11, 16);
const shortDateText = (wall) => `${asDate(wall).getUTCDate()} ${MONTHS[asDate(wall).getUTCMonth()]}`;
const dateText = (wall) => `${WEEKDAYS[asDate(wall).getUTCDay()]} ${shortDateText(wall)}`;
const momentText = (wall) => `${dateText(wall)} ${asDate(wall).getUTCFullYear()}, ${timeText(wall)}`;

function expandRuns(runs, length) {
  const values = new Float64Array(length);
  for (let at = 0, row = 0; at < runs.length; row += runs[at + 1], at += 2) values.fill(runs[at], row, row + runs[at + 1]);
  return values;
}

class PumpRecord {
  constructor(data) {
    Object.assign(this, data);
    this.rows = data.glucose.length;
    for (const name of ["steps", "wallShift", "basal", "bolus", "carbs"]) this[name] = expandRuns(data[name], this.rows);
    let elapsed = 0;
    this.at = this.steps.map((step) => (elapsed += step));
    this.first = this.at[0];
    this.last = this.at[this.rows - 1];
    this.highest = data.glucose.reduce((most, mgdl) => Math.max(most, mgdl), 0);
  }

  // The first row at or after `minute`; `rows` if there is none.
  rowFrom(minute) {
    let low = 0, high = this.rows;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.at[middle] < minute) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  nearestRow(minute) {
    const row = Math.min(this.rowFrom(minute), this.rows - 1);
    return row && minute - this.at[row - 1] < this.at[row] - minute ? row - 1 : row;
  }

  wall(minute) {
    return minute + this.wallShift[this.nearestRow(minute)];
  }

  minuteOf(wall) {
    const row = this.at.findIndex((minute, each) => minute + this.wallShift[each] >= wall);
    return wall - this.wallShift.at(row);
  }

  midnightBefore(minute) {
    return this.minuteOf(Math.floor(this.wall(minute) / DAY_MIN) * DAY_MIN);
  }

  // How much time a row's amounts cover.
  coveredMin(row) {
    return row && this.steps[row] <= LONGEST_STEP_MIN ? this.steps[row] : 5;
  }

  async unpackLanes() {
    for (const lane of this.lanes.filter((each) => !each.values)) {
      const packed = new Blob([Uint8Array.from(atob(lane.packed), (letter) => letter.charCodeAt(0))]);
      const stream = packed.stream().pipeThrough(new DecompressionStream("deflate"));
      const bytes = new Uint8Array(await new Response(stream).arrayBuffer()), rows = this.rows;
      lane.values = new Int32Array(rows).map((_, row) =>
        bytes[row] | (bytes[rows + row] << 8) | (bytes[2 * rows + row] << 16) | (bytes[3 * rows + row] << 24));
    }
  }

  describe(row) {
    const minute = this.at[row], within = (spans) => spans.some(([from, to]) => from < minute && minute <= to);
    return [
      momentText(minute + this.wallShift[row]),
      this.glucose[row] ? `${glucoseText(this.glucose[row])} ${SETTINGS.unit}` : "no reading",
      this.basal[row] >= 0 && `basal ${this.basal[row]} U/h`,
      this.bolus[row] && `bolus ${this.bolus[row]} U`,
      this.carbs[row] && `carbs ${this.carbs[row]} g`,
      within(this.insulinUnknown) && "insulin unknown or estimated",
      within(this.suspended) && "pump suspended",
      this.setChanges.includes(minute) && "set change",
      this.occlusions.includes(minute) && "the pump's occlusion alarm",
      this.emptyReservoirs.includes(minute) && "empty reservoir",
      within(this.notJudged) && "not judged",
      within(this.mismatched) && "board differs from host",
      ...this.alarms.filter(({ at }) => at === minute)
        .map(({ fault, reminder }) => `${reminder ? "reminder" : "alarm"}: ${SETTINGS.faults[fault].title.toLowerCase()}`),
    ].filter(Boolean);
  }
}
