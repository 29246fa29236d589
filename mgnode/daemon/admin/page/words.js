// Numbers with their units, and times in the reader's own zone.

export const LEAST = 5e-4; // a smaller amount is written as zero

const formats = new Map();

export function number(value, most, least = 0) {
  const key = `${least} ${most}`;
  const options = { minimumFractionDigits: least, maximumFractionDigits: most, signDisplay: "negative" };
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat(undefined, options));
  return formats.get(key).format(value).replace("-", "−");
}

export const amount = (value) => number(value, Math.abs(value) >= 100 ? 0 : Math.abs(value) >= 10 ? 1 : Math.abs(value) >= 1 ? 2 : 3);
export const unit = (text, name) => `${text}\u00a0${name}`;
export const power = (value, terms) => unit(amount(value), terms.power_unit);
export const priceUnit = (terms) => `${terms.currency}/${terms.power_unit}h`;
export const price = (value, terms) => unit(terms.power_unit === "kW" ? number(value, 3, 3) : number(value, 2, 2), priceUnit(terms));
export const money = (value, terms) => unit(number(value, Math.abs(value) < 0.1 ? 4 : 2, 2), terms.currency);
export const counted = (count, noun) => `${number(count, 0)} ${noun}${count === 1 ? "" : "s"}`;
export const listed = (parts) => new Intl.ListFormat("en").format(parts);
export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const seconds = (iso) => Date.parse(iso) / 1000;

export function clock(moment, withSeconds) {
  return new Date(moment * 1000).toLocaleTimeString([], { timeStyle: withSeconds ? "medium" : "short" });
}

export const day = (moment) => new Date(moment * 1000).toLocaleDateString([], { month: "short", day: "numeric" });

/** With its day, unless that is today. */
export function when(moment, withSeconds) {
  return (day(moment) === day(Date.now() / 1000) ? "" : `${day(moment)}, `) + clock(moment, withSeconds);
}

export function period(slot) {
  const [from, until] = [seconds(slot.valid_from), seconds(slot.valid_until)];
  const fine = (until - from) % 60 > 0;
  return `${when(from, fine)} – ${(until - from < 43200 ? clock : when)(until, fine)}`;
}

export function duration(span) {
  const whole = Math.max(Math.ceil(span), 0);
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const parts = hours ? [[hours, "h"], [minutes, "min"]] : [[minutes, "min"], [whole % 60, "s"]];
  return parts.filter(([count]) => count).map(([count, name]) => unit(count, name)).join(" ") || unit(0, "s");
}

/** The daemon writes times in UTC. */
export const localized = (text) => text.replace(/\d{4}-\d\d-\d\dT[\d:]{8}Z/g, (iso) => when(seconds(iso), seconds(iso) % 60 > 0));
