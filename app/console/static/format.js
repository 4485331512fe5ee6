// Numbers and times in words. Times are in the browser's own time zone.

const NONE = "–";
const SPANS = [
  [86400, "d"],
  [3600, "h"],
  [60, "min"],
  [1, "s"],
];

export function number(value, digits = 6) {
  if (value === null || value === undefined) return NONE;
  return String(Number(value.toPrecision(digits)));
}

/** With the digits that matter beside a spread of this size. */
export function beside(value, spread) {
  if (!(spread > 1e-9 && spread < 1e9 && Math.abs(value) < 1e12)) return number(value);
  return value.toFixed(Math.max(2 - Math.floor(Math.log10(spread)), 0));
}

export function amount(value, unit, digits) {
  const text = number(value, digits);
  return unit && text !== NONE ? `${text} ${unit}` : text;
}

/** One reading of a measurement, with every digit that a gauge is likely to give. */
export function reading(measurement, value) {
  if (value === null || value === undefined) return NONE;
  if (measurement.type === "pass_fail") return value ? "pass" : "fail";
  if (measurement.type === "defectives" && measurement.sample_size)
    return `${value} of ${measurement.sample_size}`;
  return amount(value, measurement.unit, 10);
}

/** The measurement with that variant's own limits, if it has any. */
export function limitsFor(measurement, variant) {
  return { ...measurement, ...measurement.limits?.[variant] };
}

export function specification({ lsl = null, usl = null, unit }) {
  if (lsl === null) return usl === null ? NONE : `at most ${amount(usl, unit, 10)}`;
  if (usl === null) return `at least ${amount(lsl, unit, 10)}`;
  return `${number(lsl, 10)} to ${amount(usl, unit, 10)}`;
}

export function isOutside({ lsl, usl }, value) {
  return value !== null && (value < (lsl ?? -Infinity) || value > (usl ?? Infinity));
}

export function whole(count) {
  return count.toLocaleString("en");
}

export function counted(count, thing) {
  return `${whole(count)} ${thing}${count === 1 ? "" : "s"}`;
}

export function moment(time) {
  if (!time) return NONE;
  const date = new Date(time);
  const local = new Date(date - 60_000 * date.getTimezoneOffset());
  return local.toISOString().slice(0, 19).replace("T", " ");
}

export function span(seconds) {
  const fits = ([size]) => seconds >= (size === 86400 ? 2 * size : size);
  const [size, unit] = SPANS.find(fits) ?? SPANS.at(-1);
  return `${Math.max(Math.floor(seconds / size), 0)} ${unit}`;
}

export function ago(time, now) {
  const seconds = (now - new Date(time)) / 1000;
  return seconds < 5 ? "just now" : `${span(seconds)} ago`;
}

/** Where on the line: the product if it has a name, as in an alarm's sentence. */
export function place({ product, position }) {
  return product ? `part ${product}` : `position ${whole(position)}`;
}
