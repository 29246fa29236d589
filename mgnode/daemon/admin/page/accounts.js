// Who owes whom this month, and each day's energy by contract and by meter.

import { byId, html, update } from "./dom.js";
import * as words from "./words.js";

export const monthQuery = () => new URLSearchParams({ timezone: Intl.DateTimeFormat().resolvedOptions().timeZone });

export function showAccounts({ accounts, error }, status, tints) {
  const month = new Date(status.time * 1000).toLocaleDateString([], { month: "long" });
  update(byId("accounts-title"), month, () => `Accounts for ${month}, so far`);
  update(byId("accounts"), [accounts, error], () => {
    if (error) return html("p", { class: "soft" }, `The accounts cannot be read: ${error}`);
    if (!accounts.length) return html("p", { class: "soft" }, "No slot with a contract has begun this month.");
    return accounts.map((account) => card(account, status.site, tints.line(account.neighbor)));
  });
}

function card(account, site, tint) {
  const { neighbor, amount, currency, days, notes } = account;
  const places = amount.split(".")[1]?.length ?? 0;
  const owed = words.unit(words.number(Number(amount), places, places), currency);
  const debt = account.debtor === site ? `You owe ${neighbor} ${owed}` : `${neighbor} owes you ${owed}`;
  const energy = (value) => words.unit(words.amount(value), account.energy_unit);
  const total = (kind, way) => energy(words.sum(days.map((day) => day[kind][way])));
  const row = (tag, cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  const ways = { Bought: "bought", Sold: "sold" };
  const rows = Object.entries(ways).map(([label, way]) => row("td", [label, total("contracted", way), total("metered", way)]));
  return html(
    "div",
    { class: "account", tint },
    html("p", { class: "lead" }, Number(amount) ? debt : `Nothing is owed between you and ${neighbor}`),
    html("table", {}, html("thead", {}, row("th", ["", "Contract", "Meter"])), html("tbody", {}, rows)),
    days.length > 1 && bars(days, energy),
    notes.map((note) => html("p", { class: "soft" }, note)),
  );
}

/** For each day, the net purchase by meter as a bar and by contract as its outline. */
function bars(days, energy) {
  const net = ({ bought, sold }) => bought - sold;
  const values = days.flatMap((day) => [net(day.contracted), net(day.metered)]);
  const [top, bottom] = [Math.max(0, ...values), Math.min(0, ...values)];
  const bar = (kind, value) => {
    const element = html("i", { class: kind });
    element.style.top = `${(100 * (top - Math.max(value, 0))) / (top - bottom || 1)}%`;
    element.style.height = `${(100 * Math.abs(value)) / (top - bottom || 1)}%`;
    return element;
  };
  const columns = days.map(({ date, contracted, metered }) => {
    const title = `${date}: ${energy(net(metered))} by meter, ${energy(net(contracted))} by contract`;
    return html("span", { title }, bar("metered", net(metered)), bar("contracted", net(contracted)));
  });
  const caption = "Net purchase by day: the bar is the meter, and the outline the contract.";
  return html("figure", {}, html("div", { class: "days", role: "img", "aria-label": caption }, columns), html("p", { class: "soft" }, caption));
}
