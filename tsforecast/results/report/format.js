// Reads the packed data, and writes numbers, times and elements.

const DAY = 864e5;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

/** The inverse of `Arrays` in packing.py. A gap becomes NaN. */
function unpack([unit, steps]) {
  let total = 0;
  return steps.map((step) => (step === null ? NaN : (total += step) * unit));
}

/** Text always goes in as a text node, so markup in the data stays text. */
function element(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function shape(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** Without `decimals`, with as many as the value has. */
function number(value, decimals) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  const extreme = size >= 1e15 || (size && size < 1e-6) || decimals > 12;
  if (extreme) return size ? (+value.toPrecision(8)).toExponential() : "0";
  const places = Math.max(decimals, 0);
  const digits = Number.isNaN(places)
    ? { maximumSignificantDigits: 15 }
    : { minimumFractionDigits: places, maximumFractionDigits: places };
  return (value || 0).toLocaleString("en-US", digits);
}

function significant(value, digits = 3) {
  if (value === null) return "–";
  const short = +value.toPrecision(digits);
  return number(short, short ? digits - 1 - Math.floor(Math.log10(Math.abs(short))) : 0);
}

/** Times are wall-clock times, so they are read as UTC whatever the reader's zone. */
function timeText(time, unit) {
  if (!unit) return `${time}`;
  const date = new Date(time);
  if (unit === "M") return `${MONTHS[date.getUTCMonth()]} ${date.getUTCFullYear()}`;
  if (unit === "Q") return `${date.getUTCFullYear()} Q${Math.floor(date.getUTCMonth() / 3) + 1}`;
  if (unit === "Y") return `${date.getUTCFullYear()}`;
  const [day, clock] = date.toISOString().slice(0, -1).split("T");
  const weekday = date.toUTCString().slice(0, 3);
  return `${weekday} ${day}${unit === "D" ? "" : " " + clock.replace(/(:00)?\.000$/, "")}`;
}

function offsetText(minutes) {
  const clock = new Date(Math.abs(minutes) * 6e4).toISOString().slice(11, 16);
  return `${minutes < 0 ? "-" : "+"}${clock}`;
}

/** Round numbers between two limits, as [value, text]. */
function numberTicks(low, high, most, smallestStep = 0) {
  const least = Math.max((high - low) / most, smallestStep);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((each) => each >= 0.8 * least);
  const first = Math.ceil(low / step);
  const count = Math.min(Math.floor(high / step) - first + 1, 50);
  const decimals = -Math.floor(Math.log10(step) + 1e-9);
  const text = (value) =>
    step >= 1e5 && Math.abs(value) < 1e15
      ? value.toLocaleString("en-US", { notation: "compact", maximumSignificantDigits: 12 })
      : number(value, decimals);
  return Array.from({ length: count }, (_, k) => (first + k) * step).map((v) => [v, text(v)]);
}

/** Round times between two limits, as [time, text], no closer than the data's `unit`. */
function timeTicks(low, high, most, unit) {
  if (!unit) return numberTicks(low, high, most, 1);
  const least = Math.max((high - low) / most, { D: DAY, M: 28 * DAY, Q: 90 * DAY, Y: 360 * DAY }[unit] ?? 0);
  const seconds = [0.001, 0.01, 0.1, 1, 5, 15, 60, 300, 900, 1800, 3600, 10800, 21600, 43200];
  const steps = [...seconds.map((each) => 1000 * each), DAY, 2 * DAY, 7 * DAY, 14 * DAY];
  const step = steps.find((each) => each >= least);
  const ticks = [];
  if (step) {
    const monday = step >= 7 * DAY ? 4 * DAY : 0;
    for (let at = Math.ceil((low - monday) / step) * step + monday; at <= high; at += step) {
      const date = new Date(at);
      const day = `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
      const text = at % DAY ? timeText(at, "s").slice(15) : day;
      const opening = at % DAY ? `${day} ${text}` : `${day} ${date.getUTCFullYear()}`;
      ticks.push([at, ticks.length ? text : opening]);
    }
    return ticks;
  }
  const spans = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 2400, 6000, 12000];
  const months = spans.find((each) => each * 30.5 * DAY >= least) ?? 60000;
  const first = Math.floor((new Date(low).getUTCFullYear() * 12) / months) * months;
  for (let month = first; ; month += months) {
    const at = new Date(0).setUTCFullYear(0, month);
    if (!(at <= high)) return ticks;
    if (at >= low) ticks.push([at, timeText(at, months >= 12 ? "Y" : unit === "Q" ? "Q" : "M")]);
  }
}
