"""`mgnode ledger verify` and `backup`."""

import os
from pathlib import Path

import click

from mgnode.cli.console import print_json
from mgnode.cli.ledger.selection import opened
from mgnode.cli.options import PATH, json_option, site_argument
from mgnode.errors import InputError

PROBLEMS_SHOWN = 50


@click.command()
@site_argument
@json_option
def verify(site: Path, as_json: bool) -> None:
    """Check every signature and every row. Exits with 1 if any fails."""
    from mgnode.daemon.identity.trust import read_pins
    from mgnode.daemon.ledger.audit import Findings, audit
    from mgnode.forecast.text import printable

    try:
        with opened(site, required=True) as (config, reader):
            pins = [pin for found in read_pins(config, site.parent).values() for pin in found]
            findings = audit(reader, config.site.name, pins)
    except click.ClickException as damage:
        findings = Findings(problems=[damage.message])
    problems, counts = findings.problems, {"rows": findings.rows, "signatures": findings.signatures}
    unpinned = [{"site": name, "fingerprint": mark, "signatures": n} for (name, mark), n in findings.unpinned.items()]
    if as_json:
        print_json({"ok": not problems, **counts, "problems": problems, "unpinned": unpinned})
    else:
        note = "{site} signed {signatures} of the records under a certificate that is not pinned now: {fingerprint}"
        for line in (*problems[:PROBLEMS_SHOWN], *(note.format(**each) for each in unpinned)):
            click.echo(printable(line))
        verdict = f"FAILED, problems: {len(problems)}" if problems else "ok"
        click.echo(f"{verdict}; {findings.rows} rows checked, {findings.signatures} signatures verify")
    if problems:
        raise SystemExit(1)


@click.command()
@site_argument
@click.argument("file", type=PATH)
def backup(site: Path, file: Path) -> None:
    """Copy the ledger to a new FILE."""
    if os.path.lexists(file):
        raise InputError(f"{file}: already exists; give the backup a new file name")
    with opened(site, required=True) as (_, reader):
        reader.back_up(file)
    click.echo(f"Wrote {file}, {file.stat().st_size:,} bytes")
