"""Pairing by invitation, as two operators would do it."""

import base64
import json
import re
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner

from mgnode.cli.main import mgnode
from mgnode.config.document import load
from mgnode.config.site import SiteFile
from mgnode.daemon.identity.trust import Identity

FINGERPRINT = re.compile(r"\b(?:\w{4}-){3}\w{4}\b")  # K7QM-2XPA-9RTD-41VC
FARM, MILL = Path("farm/site.yaml"), Path("mill/site.yaml")


def run(line, *more, answers=None, code=0):
    result = CliRunner().invoke(mgnode, [*line.split(), *more], input=answers, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def files():
    return {path: path.read_bytes() for path in Path().glob("*/**/*") if path.is_file()}


def rewrite(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def paired():
    """Each holds the other's certificate, and both have the same terms and the same line."""
    farm, mill = load(FARM, SiteFile), load(MILL, SiteFile)
    pins = Identity.load(farm, FARM.parent).certificates, Identity.load(mill, MILL.parent).certificates
    ours, theirs = farm.lines()[mill.site.name], mill.lines()["farm"]
    assert all(pins[0][name] == pins[1][name] for name in ("farm", mill.site.name))
    assert farm.market.terms() == mill.market.terms()
    assert (ours.purchase, ours.sale) == (theirs.sale, theirs.purchase)
    return farm, mill


@pytest.fixture(autouse=True)
def invitation(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("init farm --address farm.example.org:7400")
    rewrite(FARM, "slot: 15m ", "slot: 30m ")
    run("neighbor invite farm/site.yaml --capacity 100 --out invitation")
    return Path("invitation")


@pytest.mark.parametrize("name", ["mill", 'Mühle: #1 "$x" \\ 🌾', "null", "../x"])
def test_an_invitation_starts_a_site_and_both_see_one_fingerprint(name):
    before = FARM.read_text().splitlines()
    there = run("neighbor accept invitation mill --dial-out --name", name)
    Path("reply").write_text(there.stdout)
    here = run("neighbor accept reply farm/site.yaml", answers="y\n")
    farm, mill = paired()
    assert FINGERPRINT.findall(here.stderr) == FINGERPRINT.findall(there.stderr) != []
    assert (mill.daemon.listen, farm.neighbors[name].address) == (False, None)
    assert str(mill.neighbors["farm"].address) == "farm.example.org:7400"
    assert farm.neighbors[name].line.cost.linear == 0.001

    run("neighbor remove farm/site.yaml --yes", name)
    assert FARM.read_text().splitlines() == before
    assert not list(Path("farm/neighbors").iterdir())


def test_one_way_lines_are_mirrored():
    run("neighbor invite farm/site.yaml --imports 20 --exports 70 --cost 0 --quadratic 1e-5 --out invitation")
    run("neighbor accept invitation mill --address [2001:db8::7]:7400 --out reply")
    run("neighbor accept reply farm --yes")
    farm, mill = paired()
    assert (mill.lines()["farm"].import_max, str(farm.neighbors["mill"].address)) == (70, "[2001:db8::7]:7400")


def test_terms_change_only_after_a_yes_and_their_comments_stay():
    run("init mill --address mill.example.org:7400")
    rewrite(MILL, "  # gate: 75s ", "  gate: 60s   ")
    before, line = files(), "neighbor accept invitation mill/site.yaml --out reply"
    for answers in ("n\n", ""):
        asked = run(line, answers=answers, code=2).stderr
        assert (files(), Path("reply").exists()) == (before, False)
    assert re.findall(r"(?m)^  \w.*", asked) == ["  slot: 15m becomes 30m", "  gate: 1m becomes the default"]
    run(line, answers="y\n")
    assert "  slot: 30m                   # the delivery period, aligned to UTC\n" in MILL.read_text()
    run("neighbor accept reply farm --yes")
    paired()


LAYOUTS = {
    "sorted keys": lambda data: yaml.safe_dump(data),
    "four spaces": lambda data: yaml.safe_dump(data, indent=4) + "# the end, with no line break",
    "braces": lambda data: "".join(f"{key}: {json.dumps(value or {})}  # on {key}\n" for key, value in data.items()),
    "braces over lines": lambda data: "".join(f"{k}: {json.dumps(v or {}, indent=1)}\n" for k, v in data.items()),
    "no such section": lambda data: yaml.safe_dump({key: value for key, value in data.items() if value}),
    "windows": lambda data: "\ufeff---\r\n# Mühle\r\n" + yaml.safe_dump(data).replace("\n", "\r\n"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_keeps_its_comments_its_line_ends_and_its_mode(layout):
    run("init mill --address mill.example.org:7400")
    text = LAYOUTS[layout](yaml.safe_load(MILL.read_text()))
    MILL.write_bytes(text.encode())
    MILL.chmod(0o640)
    run("neighbor accept invitation mill --yes --out reply")
    run("neighbor accept reply farm --yes")
    paired()
    after = MILL.read_bytes().decode()
    assert re.findall("#.*", after) == re.findall("#.*", text)
    assert MILL.stat().st_mode & 0o777 == 0o640


def test_an_entry_that_others_refer_to_is_left_for_a_person_to_change():
    run("neighbor accept invitation mill --dial-out --out reply")
    run("neighbor accept reply farm --yes")
    rewrite(FARM, "    line: {", "    line: &usual {")
    FARM.write_text(FARM.read_text() + "  barn: {certificate: barn.crt, line: *usual}\n")
    before = files()
    assert "by hand" in run("neighbor remove farm/site.yaml mill --yes", code=2).stderr
    assert files() == before


def test_a_reply_is_found_in_a_mail_that_quotes_the_invitation(invitation):
    reply = run("neighbor accept invitation mill --dial-out").stdout
    quoted = "".join(f"> {line}\n" for line in invitation.read_text().splitlines())
    mail = f"Grüße!\n\n{reply.replace('-----', '—')}\nYou wrote:\n{quoted}".replace("\n", " \r\n")
    Path("mail").write_bytes(mail.encode("utf-16"))
    run("neighbor accept mail farm --yes")
    paired()


def test_a_changed_or_shortened_invitation_is_refused_and_leaves_nothing(invitation):
    first, *body, last = invitation.read_text().splitlines()
    changed = base64.b64decode("".join(body)).replace(b'"capacity":100', b'"capacity":900')
    for lines in ([first, base64.b64encode(changed).decode(), last], [first, *body[:-2], last], [first, last], body):
        invitation.write_text("\n".join(lines))
        assert "invitation: " in run("neighbor accept invitation mill --dial-out", code=2).stderr
        assert not MILL.parent.exists()


def test_an_invitation_from_another_key_shows_another_fingerprint_and_its_reply_is_refused():
    run("init impostor --name farm --address farm.example.org:7400")
    rewrite(Path("impostor/site.yaml"), "slot: 15m ", "slot: 30m ")
    run("neighbor invite impostor/site.yaml --capacity 100 --out forged")
    true = run("neighbor accept invitation mill --dial-out")
    false = run("neighbor accept forged mill --out reply", answers="y\n")
    assert "a neighbor already" in false.stderr
    assert FINGERPRINT.findall(true.stderr) != FINGERPRINT.findall(false.stderr)
    assert "did not make" in run("neighbor accept reply farm --yes", code=2).stderr


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("accept invitation mill", "--dial-out"),
        ("accept invitation mill --dial-out --name farm", "both sites are named"),
        ("accept invitation mill --dial-out --out farm/site.key", "choose another name"),
        ("accept invitation farm --yes", "both sites are named"),
        ("invite farm/site.yaml", "--capacity"),
        ("invite farm/site.yaml --capacity nan", "capacity"),
        ("invite farm/site.yaml --capacity 1 --cost -1", "cost.linear"),
        ("invite farm/site.yaml --capacity 1 --address 300.1.1.1:7400", "IPv4"),
        ("remove farm/site.yaml mill", "no neighbor named"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(line, words):
    before = files()
    assert words in run(f"neighbor {line}", code=2).stderr
    assert (files(), MILL.parent.exists()) == (before, False)


def test_a_reply_is_not_taken_without_a_yes_or_under_changed_terms():
    run("neighbor accept invitation mill --dial-out --out reply")
    run("neighbor accept reply farm", answers="n\n", code=2)
    rewrite(FARM, "price_cap: 10", "price_cap: 11")
    assert "has changed since" in run("neighbor accept reply farm --yes", code=2).stderr
    assert not load(FARM, SiteFile).neighbors


def test_two_sites_that_only_dial_out_are_pointed_to_a_vpn():
    run("init barn --dial-out")
    run("neighbor invite barn/site.yaml --capacity 5 --out invitation")
    assert "WireGuard" in run("neighbor accept invitation mill --dial-out", code=2).stderr
