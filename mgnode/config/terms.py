"""The `market` section, and a line's data: what neighbors must have in common."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from mgnode.config.document import Misplaced
from mgnode.config.fields import Amount, Duration, Name, Real, Section, duration_text
from mgnode.market.blocks import Block
from mgnode.market.defaults import TOLERANCE, default_gate, default_timeout
from mgnode.market.terms import HORIZON, Cuts, Line, Method, PowerUnit, Terms
from mgnode.protocol.site import MOST_OPEN_SLOTS


class MarketTerms(Section):
    """Equal at every site, and compared when neighbors meet."""

    name: Name
    power_unit: PowerUnit
    """Energy is kWh or MWh to match, and prices are per that."""
    currency: Name
    price_floor: Real
    """Spilling a surplus is valued at this."""
    price_cap: Real
    """Unserved load is valued at this."""
    method: Method = "auto"
    """The price rule. auto is the ellipsoid up to 12 sites, then newton."""
    tolerance: Annotated[Amount, Field(ge=1e-6)] | None = None
    """The most power by which a site may be out of balance. Default: 0.001 kW or 0.0001 MW."""
    slot: Duration = 3600.0
    """The delivery period, aligned to UTC: whole seconds, up to a day."""
    lead: Duration | None = None
    """Negotiation opens this long before delivery. Default: one slot."""
    gate: Duration | None = None
    """Negotiation closes this long before delivery. Default: a twelfth of the lead."""
    timeout: Duration | None = None
    """A neighbor that is silent for this long is absent. Default: 10s, or a quarter of the negotiation if less."""
    max_rounds: Annotated[int, Field(ge=1, le=10**7)] | None = None
    """An attempt ends without agreement after this many rounds. Default: by rule and group size."""
    cuts: Cuts = "memory"
    """For the ellipsoid: plain is the paper's update, objective adds deep cuts, and memory reuses them too."""
    warm_start: bool = True
    """For the ellipsoid: start from the last slot's prices."""
    preview: bool = True
    """Plan the coming hours together. With false, each site plans by itself, and reveals nothing about them."""
    horizon: Duration = float(HORIZON)
    """How far sites plan: at least two slots, and up to 14d."""
    step: Annotated[Amount, Field(gt=0)] | None = None
    """For the subgradient: the change in price per unit of imbalance. Default: from the first imbalances."""
    start_price: Real | None = None
    """For the subgradient: the first asking price. Default: 0."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        terms = self.terms()
        if terms.price_range < 1e-6:
            raise Misplaced(f"must be above price_floor, which is {self.price_floor:g}", "price_cap")
        if self.slot != terms.slot or not 1 <= self.slot <= 86400:
            raise Misplaced("must be a whole number of seconds, from 1s to 24h", "slot")
        if not 0 < terms.lead <= MOST_OPEN_SLOTS * terms.slot:
            raise Misplaced(f"must be more than 0s and at most {MOST_OPEN_SLOTS} slots", "lead")
        if terms.gate >= terms.lead:
            raise Misplaced(f"must be shorter than lead, which is {duration_text(terms.lead)}", "gate")
        if not 0 < self.horizon <= 14 * 86400:
            raise Misplaced("must be more than 0s and at most 14d", "horizon")
        if terms.timeout < 0.05:
            raise Misplaced("must be at least 50ms; set it, or leave more time between lead and gate", "timeout")
        return self

    def terms(self) -> Terms:
        lead = self.slot if self.lead is None else self.lead
        gate = default_gate(lead) if self.gate is None else self.gate
        derived: dict[str, Any] = {
            "tolerance": self.tolerance or TOLERANCE[self.power_unit],
            "slot": int(self.slot),
            "lead": lead,
            "gate": gate,
            "horizon": None if self.horizon == HORIZON else self.horizon,
            "timeout": default_timeout(lead, gate) if self.timeout is None else self.timeout,
        }
        return Terms(**dict(self) | derived)


class LineCost(Section):
    """Per hour: linear·power + quadratic·power². The buyer bears it."""

    linear: Amount = 0.0
    quadratic: Amount = 0.0


class Conductor(Section):
    capacity: Amount
    cost: LineCost = LineCost()


def line_of(imports: Conductor | None, exports: Conductor | None) -> Line:
    ways = (way or Conductor(capacity=0) for way in (imports, exports))
    return Line(*(Block(0.0, way.capacity, way.cost.linear, way.cost.quadratic) for way in ways))
