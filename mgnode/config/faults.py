"""The fault file: what goes wrong, where and when."""

from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from mgnode.config.document import Misplaced
from mgnode.config.fields import Duration, Name, Real, Section, Share, Version, duration_text, seconds
from mgnode.config.market import unknown_site

# roll_call, rounds: as each begins. agreed: before storing. stored: on disk, not yet sent.
# sent: the first signature has left. confirmed: the first answer has come, and is not yet on disk.
ProtocolStep = Literal["roll_call", "rounds", "agreed", "stored", "sent", "confirmed"]

Offset = Annotated[
    float,
    PlainValidator(lambda text: (-1 if str(text).startswith("-") else 1) * seconds(str(text).lstrip("+-"))),
    PlainSerializer(lambda span: "-" * (span < 0) + duration_text(abs(span))),
    WithJsonSchema({"type": "string"}),
]


class Timed(Section):
    at: Duration | None = None
    """From the opening of the first slot. Default: at once."""
    at_round: Annotated[int, Field(ge=1)] | None = None
    """When the fault's site, or any site for a fault on links, first reaches this round."""
    at_step: ProtocolStep | None = None
    """When that site first reaches this step of the protocol."""
    lasts: Duration | None = Field(None, alias="for")
    """Default: for good."""
    every: Duration | None = None
    """Start again this often."""
    times: Annotated[int, Field(ge=1, le=1000)] | None = None
    """With `every`: how many times in all. Default: for good."""

    @model_validator(mode="after")
    def _timing(self) -> Self:
        if self.at_round and self.at_step:
            raise Misplaced("give at_round or at_step, not both", "at_step")
        if self.every is not None and (self.lasts is None or self.every < max(self.lasts, 0.01) + 0.01):
            raise Misplaced("needs a shorter `for`, which says how long each time lasts", "every")
        if self.times and self.every is None:
            raise Misplaced("needs `every`, which says how often", "times")
        return self


class LinkFault(Timed):
    """On every link, unless `between`, `from` or `to` narrow it down. It hits requests and replies alike."""

    between: Annotated[list[Name], Field(min_length=2, max_length=2)] | None = None
    source: Name | None = Field(None, alias="from")
    to: Name | None = None

    def sites(self) -> list[str]:
        return [name for name in (*(self.between or ()), self.source, self.to) if name]

    def hits(self, sender: str, receiver: str) -> bool:
        named = self.source in (None, sender) and self.to in (None, receiver)
        return named and (not self.between or (sender in self.between and receiver in self.between))


class Drop(LinkFault):
    kind: Literal["drop"]
    rate: Share


class Duplicate(LinkFault):
    kind: Literal["duplicate"]
    rate: Share


class Delay(LinkFault):
    """Each message takes mean ± jitter, evenly spread. Jitter reorders them."""

    kind: Literal["delay"]
    mean: Duration
    jitter: Duration = 0.0


class Partition(Timed):
    """Nothing passes between the groups. Sites that are in no group form one more, the last."""

    kind: Literal["partition"]
    groups: list[Annotated[list[Name], Field(min_length=1)]] = Field(min_length=1)
    one_way: bool = False
    """Only what an earlier group sends to a later one is lost."""

    @model_validator(mode="after")
    def _disjoint(self) -> Self:
        if len(set(self.sites())) < len(self.sites()):
            raise Misplaced("a site is named twice; put each in one group", "groups")
        return self

    def sites(self) -> list[str]:
        return [name for group in self.groups for name in group]

    def hits(self, sender: str, receiver: str) -> bool:
        source, target = (
            next((k for k, group in enumerate(self.groups) if site in group), len(self.groups))
            for site in (sender, receiver)
        )
        return source < target if self.one_way else source != target


class SiteFault(Timed):
    site: Name

    def sites(self) -> list[str]:
        return [self.site]


class Crash(SiteFault):
    """The process is killed, and started again when the fault ends."""

    kind: Literal["crash"]


class Wipe(Crash):
    """A crash in which the site also loses its ledger, and keeps its key. Only the simulator has it."""

    kind: Literal["wipe"]  # type: ignore[assignment]
    backup: Duration | None = None
    """The age of the backup that it starts again from. Default: an empty ledger."""


class Pause(SiteFault):
    """The process is frozen, and goes on when the fault ends."""

    kind: Literal["pause"]


class Clock(SiteFault):
    """The wall clock steps by `offset` when the fault starts, and back when it ends. Without `at`, it is a skew."""

    kind: Literal["clock"]
    offset: Offset


class Disk(SiteFault):
    """Every write to the ledger fails."""

    kind: Literal["disk"]


class Nat(SiteFault):
    """No request reaches the site, as behind an LTE router. Its own requests get through, and so do their replies."""

    kind: Literal["nat"]

    @property
    def permanent(self) -> bool:
        """From the start and for good. The simulator's neighbors then have no address for the site."""
        return not (self.at or self.at_round or self.at_step) and self.lasts is None


class Legacy(SiteFault):
    """For the whole run, the site names no features, as 0.1.0 does. Only the simulator has it."""

    kind: Literal["legacy"]

    @model_validator(mode="after")
    def _throughout(self) -> Self:
        if self.at or self.at_round or self.at_step or self.lasts is not None:
            raise ValueError("a legacy fault lasts for the whole run; give only its site")
        return self


class Lie(SiteFault):
    """The site sends wrong numbers: that share of its messages in rounds have one number multiplied by `factor`."""

    kind: Literal["lie"]
    factor: Real = 1.5
    rate: Share = 1.0


Fault = Drop | Duplicate | Delay | Partition | Crash | Wipe | Pause | Clock | Disk | Nat | Legacy | Lie


class FaultFile(Section):
    version: Version = 1
    faults: list[Annotated[Fault, Field(discriminator="kind")]] = Field(default_factory=list, max_length=1000)


def for_sites(sites: Collection[str]) -> type[FaultFile]:
    """The fault file's model, which also refuses sites that the market does not have."""

    class Checked(FaultFile):
        @model_validator(mode="after")
        def _known_sites(self) -> Self:
            for index, fault in enumerate(self.faults):
                for name in fault.sites():
                    if name not in sites:
                        raise Misplaced(unknown_site(name, list(sites)), "faults", index)
            return self

    return Checked
