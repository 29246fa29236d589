// Polls the daemon and keeps the page in step with it.

import { monthQuery, showAccounts } from "./accounts.js";
import { byId, choice, pill, tints, update } from "./dom.js";
import { showFlows } from "./flows.js";
import { showHistory, spansFor } from "./history.js";
import { showNegotiation } from "./negotiation.js";
import { showPlan } from "./plan.js";
import { showGate, showSummary } from "./summary.js";
import * as words from "./words.js";

const PAUSE = { idle: 1000, live: 200, hidden: 10000 }; // milliseconds between polls
const PATIENCE = 8000;
const HISTORY_AGE = 10; // seconds; with slots shorter than this, the ledger is not read for each
const PLAN_AGE = 5; // seconds; it is also read when the next slot changes
const ACCOUNTS_AGE = 60; // seconds; they take reading a month of the ledger

const view = { flows: "current", span: null };
let status, negotiation, heard, lost;
let history = { slots: new Map() };
let accounts, ahead;

const now = () => status.time + (performance.now() - heard) / 1000; // the daemon's clock, not the browser's

async function get(path) {
  const response = await fetch(`v1/${path}`, { signal: AbortSignal.timeout(PATIENCE) });
  const body = await response.json();
  if (!response.ok) throw new Error(`${body.error}; ${body.cure}`);
  return body;
}

async function readHistory() {
  const spans = Object.values(spansFor(status.slot_seconds));
  if (!spans.includes(view.span)) view.span = spans.includes(86400) ? 86400 : spans[0];
  const [span, slot] = [view.span, status.current?.valid_from];
  if (history.span !== span || (history.slot !== slot && Math.abs(status.time - history.time) > HISTORY_AGE)) {
    const from = new Date((status.time - span) * 1000).toISOString();
    const read = await get(`slots?from=${from}&limit=1000`).catch((error) => ({ slots: [], error: error.message }));
    const slots = new Map(read.slots.map((each) => [each.valid_from, each]));
    history = { span, slot, slots, time: status.time, error: read.error };
  }
  for (const each of [status.current, status.next]) if (each) history.slots.set(each.valid_from, each);
}

async function readPlan() {
  const basis = JSON.stringify(status.next);
  if (ahead?.basis === basis && Math.abs(status.time - ahead.time) < PLAN_AGE) return;
  ahead = { basis, time: status.time, plan: await get("plan").catch(() => null) };
}

async function readAccounts() {
  if (accounts && Math.abs(status.time - accounts.time) < Math.min(ACCOUNTS_AGE, 2 * status.slot_seconds)) return;
  const read = await get(`accounts?${monthQuery()}`).catch((error) => ({ error: error.message }));
  accounts = { ...read, time: status.time };
  show();
}

function show() {
  if (!history.span) return;
  document.querySelector("main").hidden = false;
  const colors = tints(status);
  const choose = (key) => async (value) => {
    view[key] = value;
    if (!lost) await readHistory();
    show();
  };
  if (!lost) showSummary(status, colors);
  showGate(status, lost ? status.time : now());
  choice(byId("flow-choice"), { Now: "current", Next: "next" }, view.flows, choose("flows"));
  showFlows(status, status[view.flows], colors);
  showPlan(ahead?.plan, status, colors);
  showNegotiation(negotiation, status);
  choice(byId("span-choice"), spansFor(status.slot_seconds), history.span, choose("span"));
  byId("history-note").hidden = !history.error;
  byId("history-note").textContent = `Earlier slots cannot be read: ${history.error}`;
  const comparable = (slot) => slot.power_unit === status.power_unit && slot.currency === status.currency;
  const shown = (slot) => comparable(slot) && slot.valid_from <= (status.next ?? slot).valid_from;
  const slots = [...history.slots.values()].filter(shown).sort((a, b) => (a.valid_from < b.valid_from ? -1 : 1));
  showHistory(slots, history.span, status, colors);
  if (accounts) showAccounts(accounts, status, colors);
}

function showLoss() {
  const since = status ? ` since ${words.when(status.time, true)}, so what you see is out of date` : "";
  const text = `No answer from the daemon${since}. Check that it is running; this page keeps trying.`;
  document.title = "No answer · mgnode";
  update(byId("lost"), text, () => text);
  update(byId("verdict"), "lost", () => pill("bad", "No answer"));
}

async function poll() {
  try {
    [status, negotiation] = await Promise.all([get("status"), get("negotiation")]);
    if (lost) history.span = null;
    [heard, lost] = [performance.now(), false];
  } catch {
    lost = true;
  }
  byId("lost").hidden = !lost;
  document.body.classList.toggle("stale", lost);
  if (lost) return showLoss();
  await Promise.all([readHistory(), readPlan()]);
  show();
  await readAccounts();
}

/** A negotiation may be over in a second, so look again just as one opens. */
function pause() {
  if (document.hidden) return PAUSE.hidden;
  if (lost) return PAUSE.idle;
  if (negotiation.stage === "roll_call" || negotiation.stage === "rounds") return PAUSE.live;
  const changes = [status.gate.opens, status.gate.closes].map((moment) => (moment - now()) * 1000 + 100);
  return Math.min(PAUSE.idle, ...changes.filter((wait) => wait > 0));
}

let wake;
document.addEventListener("visibilitychange", () => wake?.());
window.addEventListener("resize", show);
setInterval(() => status && !lost && showGate(status, now()), 250);
for (;;) {
  await poll().catch(reportError);
  await new Promise((resolve) => setTimeout((wake = resolve), pause()));
}
