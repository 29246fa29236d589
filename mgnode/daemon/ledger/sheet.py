"""A statement as one HTML file to print or send. It has no script, and loads nothing."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import tzinfo
from decimal import Decimal
from html import escape
from pathlib import Path

from mgnode.daemon.ledger import wording
from mgnode.daemon.ledger.billing import Delivery
from mgnode.daemon.ledger.money import per_hour, rounded
from mgnode.daemon.ledger.statement import Account

UNPRICED_SHOWN = 100
RULE = (
    "Each slot is billed by the meter at the sending end, at the price of that slot's contract, plus its fee. "
    "Without that reading the other end's counts, and without either the contract's energy is taken as an estimate. "
    "Only the total is rounded for payment, so the days may not add up to it."
)


def sheet(site: str, accounts: Sequence[Account], since: int | None, until: int | None, zone: tzinfo) -> str:
    period = wording.period(since, until, zone)
    sections = [f"<section>\n{''.join(_account(account, period, zone))}</section>" for account in accounts]
    empty = _tag("h1", f"Statement of {site}") + _tag("p", f"No contracts and no readings {period}.")
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        + _tag("title", f"Statement of {site}, {period}")
        + f"<style>\n{Path(__file__).with_suffix('.css').read_text(encoding='utf-8')}</style>\n"
        + ("\n".join(sections) or empty)
        + "\n</html>\n"
    )


def _account(account: Account, period: str, zone: tzinfo) -> Iterator[str]:
    metered, confirmed, currency = account.metered, account.confirmed, account.currency
    yield _tag("h1", f"Energy statement for {' and '.join(account.ends)}")
    yield _tag("p", f"Slots {period}. From the ledger of {account.site}.", "soft")
    yield '<div class="owed">' + _tag("strong", wording.debt(metered, currency))
    yield _tag("p", f"Exactly {metered.amount:f} {currency}, for {wording.slots(metered.contracts)}.", "soft")
    yield _tag("p", f"By the contracts alone, {wording.debt(confirmed, currency)}.", "soft") + "</div>\n"
    if notes := wording.notes(account):
        yield "<ul>" + "".join(_tag("li", note) for note in notes) + "</ul>\n"
    if account.days:
        yield _tag("h2", f"Energy by day, in {account.energy_unit}") + _days(account)
    if account.deviations:
        yield _tag("h2", f"The largest deviations from contract, in {account.energy_unit}")
        head = "Slot", "Direction", "Contracted", "Sender's meter", "Receiver's meter", "Deviation"
        yield _table(head, (_deviation(each, account.energy_unit, zone) for each in account.deviations))
    if account.unpriced:
        yield _tag("h2", f"Energy with no contract and no price, in {account.energy_unit}") + _unpriced(account, zone)
    yield _tag("h2", "How to check this statement") + _tag("p", RULE)
    yield f"<p>The statement of {escape(account.neighbor)} for this period should show the same digests: "
    yield f"<code>{metered.digest}</code> for what is billed, and "
    yield f"<code>{confirmed.digest}</code> for the contracts.</p>"


def _days(account: Account) -> str:
    (first, second), unit, currency = account.ends, account.energy_unit, account.currency
    confirmed, metered = account.confirmed, account.metered
    sign = 1 if metered.debtor == first else -1
    ways = f"{first} to {second}", f"{second} to {first}"
    head = ["Day", *(f"{way}, {kind}" for way in ways for kind in ("contracted", "metered")), "Slots estimated"]
    rows = [
        [
            day.date.isoformat(),
            *(
                wording.energy(per_hour(sums.sent[end]), unit)
                for end in account.ends
                for sums in (day.confirmed, day.metered)
            ),
            str(day.estimated),
            f"{rounded(sign * per_hour(day.metered.owed), currency):f}",
        ]
        for day in account.days
    ]
    totals = [wording.energy(balance.sold[end], unit) for end in account.ends for balance in (confirmed, metered)]
    foot = "Total", *totals, str(account.meters[None]), f"{rounded(metered.amount, currency):f}"
    return _table([*head, f"{metered.debtor} owes, {currency}"], rows, foot)


def _deviation(delivery: Delivery, unit: str, zone: tzinfo) -> list[str]:
    """In the contract's direction. With no power under contract, in the direction of the flow."""
    seller, buyer, meters, sign = delivery.seller, delivery.buyer, (delivery.by_seller, delivery.by_buyer), 1
    if not delivery.contracted and delivery.energy < 0:
        seller, buyer, meters, sign = buyer, seller, meters[::-1], -1

    def shown(amount: Decimal | None) -> str:
        return "none" if amount is None else wording.energy(sign * per_hour(amount), unit)

    amounts = delivery.contracted if delivery.contract else None, *meters, delivery.energy - delivery.contracted
    return [wording.local(delivery.start, zone), f"{seller} to {buyer}", *map(shown, amounts)]


def _unpriced(account: Account, zone: tzinfo) -> str:
    rows = []
    for delivery in account.unpriced[:UNPRICED_SHOWN]:
        sender, receiver, amount = wording.flow(delivery)
        energy = wording.energy(amount, account.energy_unit)
        rows.append([wording.local(delivery.start, zone), f"{sender} to {receiver}", str(delivery.meter), energy])
    more = len(account.unpriced) - UNPRICED_SHOWN
    rest = _tag("p", f"And {wording.slots(more)} more, which the statement as CSV lists.", "soft") if more > 0 else ""
    return _table(("Slot", "Direction", "By the meter of", "Energy"), rows) + rest


def _table(head: Sequence[str], rows: Iterable[Sequence[str]], foot: Sequence[str] = ()) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    body, end = "".join(row("td", cells) for cells in rows), f"<tfoot>{row('td', foot)}</tfoot>" if foot else ""
    return f'<div class="scroll"><table><thead>{row("th", head)}</thead><tbody>{body}</tbody>{end}</table></div>\n'


def _tag(name: str, text: str, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>\n"
