// The page's data: unpacking it, and the times of its steps.

const CHANNELS = ["inflow", "outflow"];
const MINUTE = 60000;
const DAY = 1440 * MINUTE;

const byId = (id) => document.getElementById(id);
const range = (count) => Array.from({ length: count }, (_, index) => index);
const capital = (text) => text[0].toUpperCase() + text.slice(1);

function sum(values) {
  let total = 0;
  for (let i = 0; i < values.length; i++) total += values[i];
  return total;
}

/** The inverse of `pack` in packing.py. */
async function unpack({ unit, packed }) {
  const text = atob(packed);
  const deflated = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const n = bytes.length / 4;
  const values = new Float64Array(n);
  for (let i = 0; i < n; i++) {
    values[i] = unit * (bytes[i] | (bytes[n + i] << 8) | (bytes[2 * n + i] << 16) | (bytes[3 * n + i] << 24));
  }
  return values;
}

/** Replace every packed array inside `node` by its values. */
async function unpackAll(node) {
  if (node === null || typeof node !== "object" || Array.isArray(node)) return node;
  if ("packed" in node) return unpack(node);
  await Promise.all(Object.keys(node).map(async (key) => (node[key] = await unpackAll(node[key]))));
  return node;
}

/** The `index`th of `count` equal parts of an array. */
function part(values, count, index) {
  const length = values.length / count;
  return values.subarray(index * length, (index + 1) * length);
}

/** Values by channel, region and step. Regions that `steps.kept` leaves out are all zero. */
class Cube {
  constructor(values, steps, regions) {
    Object.assign(this, { values, regions, steps: steps.count, kept: steps.kept });
  }

  row(channel, index) {
    return part(part(this.values, 2, channel), this.kept.length, index);
  }

  /** One region's series, or the sum of all if `region` is null. */
  series(channel, region) {
    const totals = new Float64Array(this.steps);
    this.kept.forEach((kept, index) => {
      if (region !== null && region !== kept) return;
      const row = this.row(channel, index);
      for (let step = 0; step < row.length; step++) totals[step] += row[step];
    });
    return totals;
  }

  /** Every region at one step, or summed over all steps if `step` is null. */
  field(channel, step) {
    const field = new Float64Array(this.regions);
    this.kept.forEach((region, index) => {
      const row = this.row(channel, index);
      field[region] = step === null ? sum(row) : row[step];
    });
    return field;
  }
}

/** The steps of a slider. Wall times are held as if they were UTC, so the reader's zone is moot. */
class Steps {
  constructor(about) {
    Object.assign(this, about);
    this.times = range(this.count).map((step) => Date.parse(`${this.start}Z`) + step * this.minutes * MINUTE);
    this.stamps = this.times.map(stamp);
  }

  isWhole(step) {
    return this.observed[step] === this.size;
  }

  label(step) {
    const date = new Date(this.times[step]);
    const weekday = date.toLocaleDateString("en", { weekday: "short", timeZone: "UTC" });
    const start = this.stamps[step];
    const text = this.minutes % 1440 ? `${start}–${stamp(+date + this.minutes * MINUTE).slice(11)}` : start.slice(0, 10);
    const gap = this.isWhole(step) ? "" : this.observed[step] ? " (partly observed)" : " (not observed)";
    return `${weekday} ${text}${gap}`;
  }

  /** The step that holds a time, as plotly writes it. */
  at(text) {
    const time = Date.parse(`${text.length > 10 ? text.replace(" ", "T") : `${text}T00:00`}Z`);
    return Math.floor((time - this.times[0]) / (this.minutes * MINUTE));
  }

  /** A series with a break wherever nothing was observed. */
  line(values) {
    return { x: this.stamps, y: Array.from(values, (value, step) => (this.observed[step] ? value : null)) };
  }
}

function stamp(time) {
  return new Date(time).toISOString().slice(0, 16).replace("T", " ");
}

function number(value) {
  const digits = Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return (value + 0).toLocaleString("en", digits).replace("-", "−");
}
