// Dispatch, price and the stores' levels over time: the three charts that the history and the plan both have.

import { chart } from "./chart.js";
import * as words from "./words.js";

const [HOUR, DAY] = [3600, 86400];
const TICKS = [1, 5, 15, 30, 60, 120, 300, 900, 1800, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY, 7 * DAY, 30 * DAY, 180 * DAY];

export const pointsOf = (periods) =>
  periods.map((each) => ({ from: words.seconds(each.valid_from), to: words.seconds(each.valid_until), label: words.period(each) }));
export const stack = (name, tint, values) => ({ name, tint, values, kind: "stack" });
export const column = (periods, field, name) => periods.map((each) => (Object.hasOwn(each[field], name) ? each[field][name] : null));
export const names = (periods, field) => [...new Set(periods.flatMap((each) => Object.keys(each[field])))];

/**
 * Draws into the three figures of `container`. periods are slots or a plan's steps. trade and unused are series to
 * stack on the dispatch, note ends its caption, and the rest of the options go to each chart.
 */
export function showPeriods(container, periods, status, tints, { trade, unused = [], note = "", ...options }) {
  const [dispatch, price, levels] = container.children;
  const shared = { points: pointsOf(periods), ticks, ...options };
  const amiss = [
    stack("Unserved", "var(--bad)", periods.map((each) => each.unserved)),
    stack("Spilled", "var(--soft)", periods.map((each) => -each.spilled)),
  ];
  chart(dispatch, {
    ...shared,
    height: 264,
    title: "Dispatch and trade",
    unit: `${status.power_unit}; above zero is into the site${note}`,
    format: (value) => words.power(value, status),
    series: [
      ...names(periods, "dispatch").map((name) => stack(name, tints.asset(name), column(periods, "dispatch", name))),
      ...trade,
      ...amiss.filter(({ values }) => values.some(Boolean)),
      ...unused,
      { name: "Load", tint: "var(--ink)", kind: "step", values: periods.map((each) => each.load) },
    ],
  });
  const stores = Object.entries(status.batteries).filter(([, capacity]) => capacity);
  chart(price, {
    ...shared,
    height: stores.length || !matchMedia("(min-width: 1060px)").matches ? 104 : 264,
    title: "Price at this site",
    unit: words.priceUnit(status),
    format: (value) => words.price(value, status),
    series: [{ name: "Price", tint: "var(--accent)", kind: "step", values: periods.map((each) => each.price) }],
  });
  chart(levels, {
    ...shared,
    height: 104,
    title: "Stored energy",
    unit: "% at the end of each period",
    format: (value) => words.unit(words.number(value, 0), "%"),
    domain: [0, 100],
    series: stores.map(([name, capacity]) => ({
      name,
      tint: tints.asset(name),
      kind: "line",
      values: column(periods, "charges", name).map((charge) => charge && (100 * charge) / capacity),
    })),
  });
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
