"""`mgnode ledger`: a site's contracts, its statement, its meter readings, an audit and a backup."""

import click

from mgnode.cli.ledger.contracts import list_contracts
from mgnode.cli.ledger.readings import import_readings
from mgnode.cli.ledger.statement import statement
from mgnode.cli.ledger.upkeep import backup, verify


class ListsByDefault(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        named = not args or args[0] in (*self.commands, *ctx.help_option_names)
        return super().parse_args(ctx, args if named else ["list", *args])


@click.group(
    "ledger",
    cls=ListsByDefault,
    subcommand_metavar="[COMMAND] SITE",
    commands=[list_contracts, statement, import_readings, verify, backup],
)
def command() -> None:
    """Show a site's contracts and what it owes, import meter readings, verify them, or back them up.

    Without a command, it lists the contracts. All of this is safe while the daemon runs.
    """
