// The site in the middle, its own assets on the left and its neighbors on the right.

import { byId, html, svg, update } from "./dom.js";
import * as words from "./words.js";

const ROW = 64; // pixels, as in page.css
const STATES = {
  ok: ["good", "ok"],
  connecting: ["idle", "connecting"],
  unreachable: ["bad", "unreachable"],
  wrong_certificate: ["bad", "wrong certificate"],
  refused: ["bad", "refuses us"],
  terms_differ: ["bad", "terms differ"],
  clock_off: ["warn", "clock off"],
  probation: ["warn", "on probation"],
  suspended: ["warn", "suspended"],
};

export function showFlows(status, slot, tints) {
  const states = Object.entries(status.neighbors).map(([name, neighbor]) => [name, neighbor.state]);
  const element = byId("flows");
  update(element, [slot, states], () => {
    const own = slot ? ownSide(slot, status.batteries, tints) : [];
    const lines = new Map(Object.entries(slot?.lines ?? {}));
    const others = states.map(([name, state]) => {
      const power = lines.get(name)?.power ?? 0;
      return { name, power, detail: exchange(power, slot, "no trade"), state, tint: tints.line(name) };
    });
    const width = Math.round(element.clientWidth * (element.clientWidth < 480 ? 0.32 : 0.44));
    return [
      html("h3", {}, "At this site"),
      html("h3", { class: "hub-name" }, status.site),
      html("h3", { class: "right" }, "Neighbors"),
      html("ul", {}, own.map(box)),
      wires(own, others, width),
      html("ul", { id: "neighbors" }, others.length ? others.map(box) : html("li", { class: "soft" }, "None yet")),
    ];
  });
}

function exchange(power, slot, nothing) {
  return Math.abs(power) < words.LEAST ? nothing : `${power > 0 ? "gives" : "takes"} ${words.power(Math.abs(power), slot)}`;
}

function ownSide(slot, batteries, tints) {
  const entry = (name, power, tint, more = "") => ({ name, power, tint, detail: exchange(power, slot, "idle") + more });
  const assets = Object.entries(slot.dispatch).map(([name, power]) => {
    const capacity = Object.hasOwn(batteries, name) && batteries[name];
    const charge = capacity ? `, ${Math.abs(power) < words.LEAST ? "at" : "to"}\u00a0${words.unit(words.number((100 * slot.charges[name]) / capacity, 0), "%")}` : "";
    const curtailed = Object.hasOwn(slot.curtailed, name) ? slot.curtailed[name] : 0;
    const available = curtailed < words.LEAST ? "" : `${Math.abs(power) < words.LEAST ? ", has" : " of"} ${words.power(power + curtailed, slot)}`;
    const found = entry(name, power, tints.asset(name), charge + available);
    return slot.running[name] === false ? { ...found, detail: "off" } : found;
  });
  const served = entry("Load", slot.unserved - slot.load, "var(--soft)");
  return [...assets, served, ...(slot.spilled ? [entry("Spilled", -slot.spilled, "var(--bad)")] : [])];
}

function box({ name, detail, state, tint }) {
  const [tone, label] = state ? STATES[state] : [];
  const health = state && html("span", { class: `state ${tone}` }, label);
  return html("li", { class: "box", tint, title: name }, html("b", {}, name), html("small", {}, health, html("span", {}, detail)));
}

function wires(own, others, width) {
  const height = Math.max(own.length, others.length, 2) * ROW;
  const [x, y] = [width / 2, height / 2];
  const radius = Math.min(width / 7, 21);
  const most = Math.max(...[...own, ...others].map((end) => Math.abs(end.power)));
  const side = (ends, edge) =>
    ends.map(({ power, tint }, index) => {
      const from = [edge, y + (index - (ends.length - 1) / 2) * ROW];
      const hub = [x + Math.sign(edge - x) * (radius - 4), y + (index - (ends.length - 1) / 2) * (16 / ends.length)];
      const [[x0, y0], [x1, y1]] = power > 0 ? [from, hub] : [hub, from];
      const middle = (x0 + x1) / 2;
      const d = `M${x0} ${y0}C${middle} ${y0} ${middle} ${y1} ${x1} ${y1}`;
      if (Math.abs(power) < words.LEAST) return svg("path", { d, class: "idle-wire" });
      const angle = (Math.atan2(2 * (y1 - y0), x1 - x0) * 180) / Math.PI; // the curve's slope at its middle
      const thickness = 3 + (Math.min(width / 16, 15) * Math.abs(power)) / most;
      const place = `translate(${middle} ${(y0 + y1) / 2}) rotate(${angle}) scale(${0.8 + thickness / 22})`;
      return svg(
        "g",
        { tint },
        svg("path", { d, class: "wire", "stroke-width": thickness }),
        svg("path", { d: "M-6 -7 7 0 -6 7 -3 0z", class: "arrow", transform: place }),
      );
    });
  return svg(
    "svg",
    { width, height, "aria-hidden": true },
    side(own, 0),
    side(others, width),
    svg("circle", { cx: x, cy: y, r: radius, class: "hub" }),
    svg("path", { d: "M2 -11 -7 2h6l-1 9 9 -13h-6z", class: "bolt", transform: `translate(${x} ${y}) scale(${radius / 21})` }),
  );
}
