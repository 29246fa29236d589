"""Everything that real daemons send, recorded."""

import json
import math

import pytest

from mgnode.lab.cluster.runner import cluster
from mgnode.protocol.effects import Send
from mgnode.protocol.wire import encode_packet
from tests.markets import result, study

SECRETS = {"load": 41.37, "max": 93.71, "fixed": 7.193, "linear": 0.2713, "quadratic": 0.000931}


def leaves(value):
    if isinstance(value, dict):
        value = [*value, *value.values()]
    return [leaf for item in value for leaf in leaves(item)] if isinstance(value, list) else [value]


@pytest.mark.parametrize("method", ["ellipsoid", "newton"])
@pytest.mark.slow
def test_messages_pass_between_neighbors_and_carry_no_secret(method):
    sites, secrets = {}, []
    for k, name in enumerate("abc"):
        own = {key: value * (1 + 0.11 * k) for key, value in SECRETS.items()}
        secrets += own.values()
        sites[name] = {"load": own.pop("load"), "generators": {"secretdiesel": {"max": own.pop("max"), "cost": own}}}
    terms = {"name": "m", "power_unit": "kW", "currency": "EUR", "price_floor": -1, "price_cap": 10, "method": method}
    lines = [{"between": list(ends), "capacity": 30, "cost": {"quadratic": 1e-4}} for ends in ("ab", "bc")]
    run = cluster(study({"market": terms, "sites": sites, "lines": lines}), record=True)
    assert result(run).cleared

    sent = [(site, what.packet) for _, site, what, _ in run.history if isinstance(what, Send)]
    assert {site + packet.receiver for site, packet in sent} == {"ab", "ba", "bc", "cb"}
    said = [leaf for _, packet in sent for leaf in leaves(json.loads(encode_packet(packet)))]
    assert len(said) > 1000
    assert not [word for word in said if isinstance(word, str) and ("secret" in word or word in ("load", "generators"))]
    numbers = {abs(float(leaf)) for leaf in said if isinstance(leaf, float) or str(leaf).replace(".", "", 1).isdigit()}
    assert not [n for n in numbers for secret in secrets if math.isclose(n, secret, rel_tol=1e-12, abs_tol=1e-12)]
