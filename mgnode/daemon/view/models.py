"""The shapes that the daemon publishes. They are a released format: add fields, and change none."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from mgnode.market.terms import PowerUnit, Rule

Time = Annotated[str, Field(json_schema_extra={"format": "date-time"})]
NeighborState = Literal[
    "ok",
    "connecting",
    "unreachable",
    "wrong_certificate",
    "refused",
    "terms_differ",
    "clock_off",
    "probation",
    "suspended",
]
ProblemKind = Literal[
    "ledger", "unserved", "spilled", "neighbor", "no_agreement", "unconfirmed", "at_risk", "slow_link",
    "forecast", "certificate", "reload", "token", "mqtt", "meter", "ledgers_differ", "clock", "older_terms",
    "shortfall", "out_of_service", "level",
]  # fmt: skip
StateKey = Literal["energy", "from", "until", "peak", "running", "in_service"]
AssetState = dict[StateKey, bool | float | Time]


class Model(BaseModel):
    model_config = ConfigDict(
        frozen=True, defer_build=True, use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
    )


class Flow(Model):
    power: float
    """Positive when the site buys."""
    price: float | None
    """The seller's. Null without a confirmed contract."""
    fee: float = 0.0
    """Money for the whole slot. Positive when the site pays it."""
    at_risk: bool = False
    """The neighbor is silent, or may be following another contract. The slot's `risks` say what to do then."""


class Risk(Model):
    """Another outcome than the one scheduled, and the site's dispatch for it."""

    cause: Literal["silent", "unconfirmed"]
    """A silent neighbor may neither deliver nor take. One with an unconfirmed contract may be following that."""
    lines: dict[str, float]
    """The power on each line concerned, in this outcome. The other lines stay as scheduled."""
    dispatch: dict[str, float]
    running: dict[str, bool] = Field(default_factory=dict)
    unserved: float
    spilled: float


class Slot(Model):
    """What the site does in one slot. Power is the mean over the slot, and money is for the whole slot."""

    valid_from: Time
    valid_until: Time
    status: Literal["cleared", "partial", "alone"]
    reason: str | None
    """Why the status is not cleared."""
    final: bool
    """The gate has closed and every contract is confirmed. Assets still follow new forecasts until the slot begins."""
    power_unit: PowerUnit
    """Energy is kWh or MWh to match, and prices are per that."""
    currency: str
    sign: Literal["positive into the site"] = "positive into the site"
    """Of dispatch and lines: selling, exporting, charging and flexible loads are negative."""
    load: float
    dispatch: dict[str, float]
    """Power by asset."""
    running: dict[str, bool] = Field(default_factory=dict)
    """By unit that can stop: whether it is to run. Its dispatch is 0 if not, and else at least its minimum."""
    lines: dict[str, Flow]
    """By neighbor."""
    unserved: float
    """Load that nothing covers."""
    spilled: float
    """A surplus that nothing takes."""
    curtailed: dict[str, float] = Field(default_factory=dict)
    """By renewable: the power that is available and not used. It is no part of dispatch."""
    charges: dict[str, float]
    """The energy expected in each battery and thermal store at valid_until."""
    risks: list[Risk] = Field(default_factory=list)
    """Of the current and the next slot: one for each line at risk and cause, and one for all lines with one cause."""
    price: float
    """The site's marginal value of energy."""
    net_cost: float
    """Assets, lines, unserved and spilled energy, plus payments and less earnings."""
    saving: float
    """Against not trading in this slot: money_saved plus stored_worth."""
    money_saved: float = 0.0
    stored_worth: float = 0.0
    """What the trade leaves for later slots, as the site's plan values it: mostly the worth of stored energy."""
    rounds: int
    seconds: float
    """From the first roll call to the last signature."""


class Setpoint(Model):
    site: str
    time: float
    """The daemon's clock, in seconds since 1970."""
    current: Slot | None
    """Follow this one. Null before the first slot that the daemon was told to clear, and with a clock in the past."""
    next: Slot | None


class History(Model):
    slots: list[Slot]
    """Oldest first."""
    more: bool
    """The period has earlier slots too. Ask again, with the first valid_from as `until`."""


class Gate(Model):
    """The negotiation that closes next."""

    slot: Time
    opens: float
    """In seconds since 1970."""
    closes: float


class Digest(Model):
    records: int
    """Confirmed contracts and meter readings, superseded ones too."""
    checksum: str


class Ledgers(Model):
    """The latest comparison of what the two ends of a line hold of it."""

    state: Literal["same", "catching_up", "differs"]
    ours: Digest
    theirs: Digest
    time: Time


class Neighbor(Model):
    state: NeighborState
    reason: str | None
    cure: str | None
    round_trip: float | None
    """In seconds. Null while out of contact."""
    clock_offset: float | None
    """The seconds by which its clock is ahead."""
    ledgers: Ledgers | None = None
    """Null until the first comparison, and for a neighbor on 0.1.0."""


class Problem(Model):
    kind: ProblemKind
    urgent: bool
    """The site cannot trade, or cannot cover its load, or may not be able to."""
    text: str
    cure: str


class Start(Model):
    """When a unit that can stop is expected to start."""

    asset: str
    time: Time


class Status(Setpoint):
    market: str
    version: str
    power_unit: PowerUnit
    currency: str
    slot_seconds: int
    gate: Gate
    neighbors: dict[str, Neighbor]
    batteries: dict[str, float]
    """The capacity of each, and of each thermal store."""
    states: dict[str, AssetState] = Field(default_factory=dict)
    """Of each asset that has one, as the site reckons it now. The keys are those of a reading for /v1/meter."""
    starts: list[Start] = Field(default_factory=list)
    """After the current slot, as in the plan."""
    attention: list[Problem]
    """The urgent ones first."""


class Round(Model):
    round: int
    price: float
    imbalance: float


class Negotiation(Model):
    """The latest negotiation, as this site saw it."""

    slot: Time | None = None
    stage: Literal["none", "roll_call", "rounds", "agreed"] = "none"
    attempt: int | None = None
    method: Rule | None = None
    sites: list[str] = Field(default_factory=list)
    trace: list[Round] = Field(default_factory=list)
    """A long one is thinned."""
