"""The price rules by name. A new rule is one file, a row here and a name in `market.terms`."""

from collections.abc import Callable

from mgnode.market.terms import Rule
from mgnode.pricing import ellipsoid, newton, subgradient
from mgnode.pricing.dialogue import Agent, Dialogue, Outcome

RULES: dict[Rule, Callable[[Agent], Dialogue[Outcome]]] = {
    "ellipsoid": ellipsoid.negotiate,
    "subgradient": subgradient.negotiate,
    "newton": newton.negotiate,
}
