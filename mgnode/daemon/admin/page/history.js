// Past and planned slots: dispatch, price, stored energy, and what trading saved.

import { byId, html, update } from "./dom.js";
import { column, names, pointsOf, showPeriods, stack } from "./periods.js";
import * as words from "./words.js";

const [HOUR, DAY] = [3600, 86400];
const SPANS = { "1 min": 60, "10 min": 600, "1 h": HOUR, "6 h": 6 * HOUR, "24 h": DAY, "7 days": 7 * DAY, "30 days": 30 * DAY, "1 year": 365 * DAY };
const TABLE_ROWS = 24;

/** The periods that hold enough slots to see, and few enough for one request. */
export function spansFor(length) {
  return Object.fromEntries(Object.entries(SPANS).filter(([, span]) => span >= 16 * length && span <= 900 * length));
}

export function showHistory(slots, span, status, tints) {
  const points = pointsOf(slots);
  const begun = slots.filter((_, index) => points[index].from <= status.time);
  const flows = (name) => column(slots, "lines", name).map((flow) => flow?.power ?? null);
  const curtailed = slots.map((slot) => words.sum(Object.values(slot.curtailed)));
  showPeriods(byId("history-charts"), slots, status, tints, {
    trade: names(slots, "lines").map((name) => stack(name, tints.line(name), flows(name))),
    unused: curtailed.some((power) => power >= words.LEAST) ? [{ ...stack("Curtailed", "var(--soft)", curtailed), hollow: true }] : [],
    note: ", and pale is planned",
    now: points[begun.length]?.from,
    resting: Math.max(begun.length - 1, 0),
    range: points.length ? [Math.min(points[0].from, points.at(-1).to - 12 * status.slot_seconds), points.at(-1).to] : undefined,
  });
  const label = Object.keys(SPANS).find((name) => SPANS[name] === span);
  update(byId("savings"), [begun, label], () => savings(begun, label, status));
  update(byId("table"), slots.slice(-TABLE_ROWS), () => table(slots.slice(-TABLE_ROWS).reverse()));
}

function savings(slots, span, status) {
  const total = (field) => words.sum(slots.map((slot) => slot[field]));
  const [paid, stored] = [total("net_cost"), total("stored_worth")];
  const saved = words.money(total("saving") - stored, status);
  const notes = [
    `${paid < 0 ? "Earned" : "Paid"} ${words.money(Math.abs(paid), status)} in all.`,
    Math.abs(stored) >= 5e-5 && `Trade also ${stored > 0 ? "added" : "used"} ${words.money(Math.abs(stored), status)} of stored energy.`,
  ];
  const cleared = slots.filter((slot) => slot.status === "cleared").length;
  return [
    html("h2", {}, `Saved in the last ${span}`),
    html("p", { class: "figure" }, saved.replace("\u00a0", " ")), // too long for a line, it breaks before its currency
    html("p", { class: "soft" }, `Against not trading, slot by slot. ${cleared} of ${words.counted(slots.length, "slot")} cleared.`),
    html("p", { class: "soft" }, notes.filter(Boolean).join(" ")),
  ];
}

function table(slots) {
  const stores = slots.some((slot) => slot.stored_worth);
  const row = (tag, cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  const rows = slots.map((slot) =>
    row("td", [
      words.period(slot),
      slot.status,
      words.power(slot.load, slot),
      words.power(words.sum(Object.values(slot.lines).map((flow) => flow.power)), slot),
      words.price(slot.price, slot),
      words.money(slot.net_cost, slot),
      words.money(slot.money_saved, slot),
      ...(stores ? [words.money(slot.stored_worth, slot)] : []),
    ]),
  );
  const head = row("th", ["Slot", "Status", "Load", "Net purchase", "Price", "Net cost", "Saved", ...(stores ? ["Stored energy"] : [])]);
  return html("table", {}, html("thead", {}, head), html("tbody", {}, rows));
}
