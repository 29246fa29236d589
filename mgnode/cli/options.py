"""Arguments and options that several commands share."""

from pathlib import Path

import click

from mgnode.errors import InputError
from mgnode.times import parse_moment


class Moment(click.ParamType[int]):
    name = "time"

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            return value if isinstance(value, int) else parse_moment(str(value))
        except InputError as error:
            self.fail(str(error), param, ctx)


class Duration(click.ParamType[float]):
    name = "duration"

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> float:
        from mgnode.config.fields import seconds

        try:
            return seconds(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


MOMENT, DURATION = Moment(), Duration()
PATH = click.Path(path_type=Path, readable=False)  # the readers give better messages than click's checks

site_argument = click.argument("site", type=PATH)
market_argument = click.argument("market", type=PATH)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON alone on standard output.")
from_option = click.option(
    "--from", "start", type=MOMENT, help="The first slot, as in 2026-06-01T10:00Z. Default: the next."
)
slots_option = click.option("--slots", type=click.IntRange(1, 100_000), default=1, help="How many slots to clear.")
method_option = click.option(
    "--method", type=click.Choice(["auto", "ellipsoid", "subgradient", "newton"]), help="Override the price rule."
)
tolerance_option = click.option("--tolerance", type=float, help="Override the most imbalance that a site accepts.")
faults_option = click.option("--faults", type=PATH, metavar="FILE", help="Inject the faults in this file.")
seed_option = click.option("--seed", type=int, default=0, help="Seeds the faults' random choices.")
