// Past and planned slots: dispatch, price, battery charge, and what trading saved.

import { chart } from "./chart.js";
import { byId, html, update } from "./dom.js";
import * as words from "./words.js";

const [HOUR, DAY] = [3600, 86400];
const SPANS = { "1 min": 60, "10 min": 600, "1 h": HOUR, "6 h": 6 * HOUR, "24 h": DAY, "7 days": 7 * DAY, "30 days": 30 * DAY, "1 year": 365 * DAY };
const TICKS = [1, 5, 15, 30, 60, 120, 300, 900, 1800, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY, 7 * DAY, 30 * DAY, 180 * DAY];
const TABLE_ROWS = 24;

/** The periods that hold enough slots to see, and few enough for one request. */
export function spansFor(length) {
  return Object.fromEntries(Object.entries(SPANS).filter(([, span]) => span >= 16 * length && span <= 900 * length));
}

export function showHistory(slots, span, status, tints) {
  const points = slots.map((slot) => ({ from: words.seconds(slot.valid_from), to: words.seconds(slot.valid_until), label: words.period(slot) }));
  const begun = slots.filter((_, index) => points[index].from <= status.time);
  const shared = { points, ticks, now: points[begun.length]?.from, resting: Math.max(begun.length - 1, 0) };
  if (points.length) shared.range = [Math.min(points[0].from, points.at(-1).to - 12 * status.slot_seconds), points.at(-1).to];
  const column = (field, name) => slots.map((slot) => (Object.hasOwn(slot[field], name) ? slot[field][name] : null));
  const names = (field) => [...new Set(slots.flatMap((slot) => Object.keys(slot[field])))];
  const stack = (name, tint, values) => ({ name, tint, values, kind: "stack" });
  const amiss = [stack("Unserved", "var(--bad)", slots.map((s) => s.unserved)), stack("Spilled", "var(--soft)", slots.map((s) => -s.spilled))];
  const curtailed = slots.map((slot) => words.sum(Object.values(slot.curtailed)));

  chart(byId("dispatch"), {
    ...shared,
    height: 264,
    title: "Dispatch and trade",
    unit: `${status.power_unit}; above zero is into the site, and pale is planned`,
    format: (value) => words.power(value, status),
    series: [
      ...names("dispatch").map((name) => stack(name, tints.asset(name), column("dispatch", name))),
      ...names("lines").map((name) => stack(name, tints.line(name), column("lines", name).map((flow) => flow?.power ?? null))),
      ...amiss.filter(({ values }) => values.some(Boolean)),
      ...(curtailed.some((power) => power >= words.LEAST) ? [{ ...stack("Curtailed", "var(--soft)", curtailed), hollow: true }] : []),
      { name: "Load", tint: "var(--ink)", kind: "step", values: slots.map((slot) => slot.load) },
    ],
  });
  const batteries = Object.entries(status.batteries).filter(([, capacity]) => capacity);
  chart(byId("price"), {
    ...shared,
    height: batteries.length || !matchMedia("(min-width: 1060px)").matches ? 104 : 264,
    title: "Price at this site",
    unit: words.priceUnit(status),
    format: (value) => words.price(value, status),
    series: [{ name: "Price", tint: "var(--accent)", kind: "step", values: slots.map((slot) => slot.price) }],
  });
  chart(byId("charge"), {
    ...shared,
    height: 104,
    title: "Battery charge",
    unit: "% at the end of each slot",
    format: (value) => words.unit(words.number(value, 0), "%"),
    domain: [0, 100],
    series: batteries.map(([name, capacity]) => ({
      name,
      tint: tints.asset(name),
      kind: "line",
      values: column("charges", name).map((charge) => charge && (100 * charge) / capacity),
    })),
  });
  const label = Object.keys(SPANS).find((name) => SPANS[name] === span);
  update(byId("savings"), [begun, label], () => savings(begun, label, status));
  update(byId("table"), slots.slice(-TABLE_ROWS), () => table(slots.slice(-TABLE_ROWS).reverse()));
}

function ticks(start, end, count) {
  const step = TICKS.find((each) => each * count >= end - start) ?? TICKS.at(-1);
  const offset = (moment) => new Date(moment * 1000).getTimezoneOffset() * 60;
  const first = Math.ceil((start - offset(start)) / step) * step;
  return Array.from({ length: count + 1 }, (_, index) => first + index * step).map((local) => {
    const moment = local + offset(local);
    return [moment, local % DAY ? words.clock(moment, step < 60) : words.day(moment)];
  });
}

function savings(slots, span, status) {
  const saved = words.money(words.sum(slots.map((slot) => slot.saving)), status);
  const cleared = slots.filter((slot) => slot.status === "cleared").length;
  return [
    html("h2", {}, `Saved in the last ${span}`),
    html("p", { class: "figure" }, saved.replace("\u00a0", " ")), // too long for a line, it breaks before its currency
    html("p", { class: "soft" }, `Against running alone. ${cleared} of ${words.counted(slots.length, "slot")} cleared.`),
  ];
}

function table(slots) {
  const row = (tag, cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  const rows = slots.map((slot) =>
    row("td", [
      words.period(slot),
      slot.status,
      words.power(slot.load, slot),
      words.power(words.sum(Object.values(slot.lines).map((flow) => flow.power)), slot),
      words.price(slot.price, slot),
      words.money(slot.net_cost, slot),
      words.money(slot.saving, slot),
    ]),
  );
  const head = row("th", ["Slot", "Status", "Load", "Net purchase", "Price", "Net cost", "Saved"]);
  return html("table", {}, html("thead", {}, head), html("tbody", {}, rows));
}
