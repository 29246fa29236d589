// The hours ahead: when units run, what deferrable loads still need, and the plan's charts.

import { byId, html, update } from "./dom.js";
import { names, showPeriods, stack } from "./periods.js";
import * as words from "./words.js";

const SOURCES = { joint: "Planned with the neighbors", own: "Planned by this site alone" };
const MOST_SPELLS = 4;

export function showPlan(plan, status, tints) {
  const steps = plan?.steps ?? [];
  const scheduled = steps.filter((step) => step.scheduled);
  byId("plan").hidden = steps.length === scheduled.length;
  if (byId("plan").hidden) return;
  const span = words.duration(words.seconds(steps.at(-1).valid_until) - words.seconds(scheduled.at(-1).valid_from));
  const fine = status.slot_seconds % 60 > 0;
  const when = (iso) => words.when(words.seconds(iso), fine);
  const note = `${SOURCES[plan.source]}. After ${when(scheduled.at(-1).valid_until)} it binds nobody.`;
  update(byId("plan-title"), span, () => `The next ${span}`);
  update(byId("plan-note"), note, () => note);
  const lines = [
    ...names(steps, "running").map((name) => [name, timetable(name, steps, status, when)]),
    ...Object.entries(status.states).map(([name, state]) => [name, goal(state, status, when)]),
  ].filter(([, text]) => text);
  update(byId("coming"), lines, () => lines.map(([name, text]) => html("li", { tint: tints.asset(name) }, html("span", {}, `${name} ${text}.`))));
  const trades = Object.keys(status.neighbors).length;
  const trade = trades ? [stack("Neighbors", "var(--line-0)", steps.map((step) => step.net_import))] : [];
  showPeriods(byId("plan-charts"), steps, status, tints, { trade, resting: 0 });
}

function timetable(unit, steps, status, when) {
  if (status.states[unit]?.in_service === false) return "is out of service";
  const spells = [];
  for (const step of steps.filter((each) => each.running[unit])) {
    if (spells.at(-1)?.until === step.valid_from) spells.at(-1).until = step.valid_until;
    else spells.push({ from: step.valid_from, until: step.valid_until });
  }
  const texts = spells.map(({ from, until }) => {
    const [begun, endless] = [from === steps[0].valid_from, until === steps.at(-1).valid_until];
    if (begun) return endless ? "keeps running" : `runs until ${when(until)}`;
    return `starts at ${when(from)}${endless ? "" : ` for ${words.duration(words.seconds(until) - words.seconds(from))}`}`;
  });
  if (texts.length > MOST_SPELLS) texts.splice(MOST_SPELLS - 1, Infinity, `starts ${texts.length - MOST_SPELLS + 1} more times`);
  return texts.join("; then ") || "stays off";
}

function goal({ energy, until, peak }, status, when) {
  if (peak !== undefined) return `has had a peak of ${words.power(peak, status)} this month`;
  return until && energy >= words.LEAST && `needs ${words.power(energy, status)}h by ${when(until)}`;
}
