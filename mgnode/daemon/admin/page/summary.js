// The top of the page: what needs attention, the two slots in plain words, and the gate.

import { byId, html, pill, update } from "./dom.js";
import * as words from "./words.js";

const STATUS = { cleared: ["good", "Cleared"], partial: ["warn", "Partly cleared"], alone: ["warn", "Running alone"] };

export function showSummary(status, tints) {
  const { site, market, slot_seconds: length, attention } = status;
  document.title = `${attention.length ? `(${attention.length}) ` : ""}${site} · mgnode`;
  update(byId("site"), site, () => site);
  update(byId("market"), [market, length], () => `Market ${market} · slots of ${words.duration(length)}`);
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  update(byId("about"), status.version, () => `mgnode ${status.version} · Times are in ${zone}`);
  update(byId("verdict"), attention, () => verdict(attention));
  update(byId("attention"), attention, () => attention.map(problem));
  for (const [id, title] of [["current", "Now"], ["next", "Next"]]) {
    const slot = status[id];
    const open = id === "next" && status.gate.slot <= slot?.valid_from;
    update(byId(id), [slot, open, status.batteries], () => slotCard(title, slot, open, status.batteries, tints));
  }
}

function verdict(attention) {
  if (!attention.length) return pill("good", "Nothing needs attention");
  const tone = attention.some((each) => each.urgent) ? "bad" : "warn";
  return pill(tone, `${words.counted(attention.length, "thing")} to look at`);
}

function problem({ urgent, text, cure }) {
  return html(
    "li",
    { class: urgent ? "bad" : "warn" },
    html("strong", {}, words.localized(text)),
    html("span", {}, `What to do: ${words.localized(cure)}`),
  );
}

function slotCard(title, slot, open, batteries, tints) {
  if (!slot) return [html("h2", {}, title), html("p", { class: "lead" }, "No schedule: the first slot is still ahead.")];
  const waiting = open && slot.status === "alone";
  const heading = html("h2", {}, title, html("span", { class: "soft" }, words.period(slot)));
  const notes = [
    `Energy is worth ${words.price(slot.price, slot)} here.`,
    slot.reason && !waiting && `${slot.reason[0].toUpperCase()}${slot.reason.slice(1)}.`,
    slot.final ? "Trade is final." : open ? "This may change until the gate." : "",
  ];
  return [
    html("div", { class: "title" }, heading, waiting ? pill("idle", "Not agreed yet") : pill(...STATUS[slot.status])),
    html("p", { class: slot.unserved ? "lead short" : "lead" }, cover(slot)),
    html("ul", { class: "deeds" }, deeds(slot, batteries, tints)),
    slot.risks.map((each) => risk(each, slot)),
    html("p", { class: "soft foot" }, notes.filter(Boolean).join(" ")),
  ];
}

function risk({ cause, lines, dispatch, running, unserved, spilled }, slot) {
  const power = (value) => words.power(value, slot);
  const flows = Object.entries(lines).map(([name, flow]) =>
    Math.abs(flow) < words.LEAST ? `nothing flows with ${name}` : `${name} ${flow > 0 ? "gives" : "takes"} ${power(Math.abs(flow))}`,
  );
  const changes = [
    ...Object.entries(dispatch)
      .filter(([name, value]) => Math.abs(value - slot.dispatch[name]) >= words.LEAST || running[name] !== slot.running[name])
      .map(([name, value]) => {
        if (running[name] === slot.running[name]) return `${name} goes to ${power(value)}`;
        return running[name] ? `${name} starts, at ${power(value)}` : `${name} stops`;
      }),
    unserved > 0 && `${power(unserved)} of load is not covered`,
    spilled > 0 && `${power(spilled)} has nowhere to go`,
  ].filter(Boolean);
  const text = `If ${words.listed(flows)}${cause === "unconfirmed" ? ", as signed" : ""}: ${words.listed(changes) || "no asset changes"}.`;
  return html("p", { class: unserved > slot.unserved ? "risk short" : "risk" }, text);
}

function cover(slot) {
  const power = (value) => words.power(value, slot);
  if (slot.unserved) return `${power(slot.unserved)} of the ${power(slot.load)} load is not covered.`;
  if (slot.spilled) return `${power(slot.spilled)} of surplus has nowhere to go.`;
  if (slot.load < 0) return `The surplus of ${power(-slot.load)} is taken up.`;
  return slot.load ? `The load of ${power(slot.load)} is covered.` : "The site has no load of its own.";
}

function deeds(slot, batteries, tints) {
  const item = (tint, text, power) =>
    Math.abs(power) >= words.LEAST &&
    html("li", { tint }, html("span", {}, text), html("b", {}, words.power(Math.abs(power), slot)));
  const trades = Object.entries(slot.lines).map(([name, { power, price, at_risk: atRisk }]) => {
    const deal = `${power > 0 ? "Buys from" : "Sells to"} ${name} at ${words.price(price ?? 0, slot)}`;
    return item(tints.line(name), atRisk ? `${deal} (at risk)` : deal, power);
  });
  const assets = Object.entries(slot.dispatch).map(([name, power]) => {
    if (Object.hasOwn(slot.running, name)) {
      const [text, amount] = slot.running[name] ? [`Runs ${name}`, words.power(power, slot)] : [`Leaves ${name}`, "off"];
      return html("li", { tint: tints.asset(name) }, html("span", {}, text), html("b", {}, amount));
    }
    const stores = Object.hasOwn(batteries, name);
    const [giving, taking] =
      name === "grid" ? ["Imports from the", "Exports to the"] : stores ? ["Discharges", "Charges"] : ["Generates with", "Runs"];
    return item(tints.asset(name), `${power > 0 ? giving : taking} ${name}`, power);
  });
  const fees = Object.entries(slot.lines).map(([name, { fee }]) => {
    const text = html("span", {}, fee > 0 ? `Pays ${name} a fee` : `Earns a fee from ${name}`);
    return fee !== 0 && html("li", { tint: tints.line(name) }, text, html("b", {}, words.money(Math.abs(fee), slot)));
  });
  const curtailed = Object.entries(slot.curtailed).map(([name, power]) => item("var(--soft)", `Curtails ${name}`, power));
  return [...assets, ...curtailed, ...trades, ...fees];
}

export function showGate({ gate, slot_seconds: length }, now) {
  const open = now >= gate.opens;
  const slot = words.when(words.seconds(gate.slot), length % 60 > 0);
  const note = open ? `Trade for the slot at ${slot} is then final.` : `For the slot at ${slot}.`;
  const left = words.duration((open ? gate.closes : gate.opens) - now);
  update(byId("gate-title"), open, () => (open ? "Gate closes in" : "Negotiation opens in"));
  update(byId("gate-note"), note, () => note);
  update(byId("countdown"), left, () => left);
  byId("gate-progress").value = open ? (gate.closes - now) / (gate.closes - gate.opens) : 0;
}
