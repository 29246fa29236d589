"""The `mgnode` command. Its modules import what is heavy only when they run, so that help comes at once."""

import importlib
import os
import sys

import click

from mgnode.errors import InputError
from mgnode.version import VERSION

# Each is a module beside this one, with a `command`.
COMMANDS = (
    "demo",
    "simulate",
    "cluster",
    "compare",
    "chaos",
    "check",
    "split",
    "init",
    "neighbor",
    "run",
    "reload",
    "status",
    "ledger",
    "key",
)
BAD_INPUT = 2


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"mgnode.cli.{cmd_name}").command
        command.name = cmd_name
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except InputError as error:
            click.echo(f"mgnode: {error}", err=True)
            raise SystemExit(BAD_INPUT) from None
        except ChildProcessError as error:  # the daemon has said why on standard error
            click.echo(f"mgnode: {error}", err=True)
            raise SystemExit(1) from None
        except KeyboardInterrupt:
            click.echo("mgnode: interrupted", err=True)
            raise SystemExit(130) from None


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(VERSION, prog_name="mgnode")
def mgnode() -> None:
    """Energy trading between neighboring microgrids, with no market operator.

    Exit codes: 0 done; 1 a broken guarantee or an internal error; 2 bad input; 3 a slot is not cleared.
    """


def main() -> None:
    # Our matrices are tiny: a pool of BLAS threads would only cost memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    mgnode(prog_name="mgnode")
