// The latest negotiation, round by round.

import { chart, roundSteps } from "./chart.js";
import { byId, pill, update } from "./dom.js";
import * as words from "./words.js";

const STAGES = { none: ["idle", "None yet"], roll_call: ["live", "Roll call"], rounds: ["live", "Live"], agreed: ["good", "Agreed"] };
const BALANCED = 1e-4; // the foot of the logarithmic axis
const ZOOM = 8; // the price axis spans at most this many times the range of the last two thirds of the rounds

export function showNegotiation(negotiation, status) {
  const { stage, trace } = negotiation;
  const text = story(negotiation, status);
  update(byId("stage"), stage, () => pill(...STAGES[stage]));
  update(byId("story"), text, () => text);
  if (stage === "roll_call") return; // the last curves stay, so that the page does not jump
  const prices = trace.map((point) => point.price);
  const margin = Math.max(Math.abs(prices.at(-1)) / 20, 0.002); // so that a flat curve gets an axis
  const skip = wildRounds(prices, margin);
  const shared = {
    height: 104,
    points: trace.map(({ round }) => ({ from: round, to: round, label: `Round ${round}` })),
    range: [0, Math.max(trace.at(-1)?.round ?? 0, 10) * 1.02],
    ticks: (start, end, count) => roundSteps(start, end, count).map((round) => [round, `${round}`]),
  };
  chart(byId("round-price"), {
    ...shared,
    title: "Price at this site",
    unit: `${words.priceUnit(status)}, by round${skip ? `; shaded: ${swing(prices)}` : ""}`,
    format: (value) => words.price(value, status),
    skip,
    domain: [prices.at(-1) - margin, prices.at(-1) + margin],
    series: [{ name: "Price", tint: "var(--accent)", kind: "line", values: prices }],
  });
  const imbalances = trace.map((point) => Math.max(Math.abs(point.imbalance), BALANCED));
  chart(byId("round-imbalance"), {
    ...shared,
    title: "Imbalance",
    unit: `${status.power_unit}, by round`,
    format: (value) => (value < 1e-3 ? `under ${words.power(1e-3, status)}` : words.power(value, status)),
    log: true,
    series: [{ name: "Imbalance", tint: "var(--asset-0)", kind: "line", values: imbalances }],
  });
}

const spread = (values) => Math.max(...values) - Math.min(...values);

/** The first guesses may span the market's whole range, and would flatten all that follows. Counts those to leave out. */
function wildRounds(prices, margin) {
  const room = ZOOM * Math.max(spread(prices.slice(Math.floor(prices.length / 3))), 2 * margin);
  return Math.max(prices.findIndex((_, index) => spread(prices.slice(index)) <= room), 0);
}

function swing(prices) {
  return `${words.amount(Math.min(...prices))} to ${words.amount(Math.max(...prices))}`;
}

function story({ stage, slot, attempt, sites, method, trace }, status) {
  if (stage === "none") return "Nothing has been agreed lately. A negotiation needs an open gate and a neighbor in reach.";
  const at = `the slot at ${words.when(words.seconds(slot), status.slot_seconds % 60 > 0)}`;
  const again = attempt > 1 ? `, attempt\u00a0${attempt}` : "";
  if (stage === "roll_call") return `Finding out who takes part in ${at}${again}.`;
  const rounds = words.counted(trace.at(-1)?.round ?? 0, "round");
  const how = `(${method}${again})`;
  return stage === "agreed"
    ? `${sites.length} sites agreed on ${at} in ${rounds} ${how}.`
    : `${sites.length} sites are bidding for ${at}, ${rounds} so far ${how}.`;
}
