"""A real mosquitto with an ACL, and with the authority of its own manual."""

import signal
import ssl
import subprocess
from contextlib import closing

from mgnode.config.document import validate
from mgnode.config.site import SiteFile
from mgnode.daemon.mqtt import broker as brokers
from mgnode.daemon.mqtt.access import Access
from mgnode.lab.cluster.runner import free_ports
from tests.daemon.test_mqtt import AVAILABILITY, CURRENT, Mosquitto
from tests.daemons import pair, until
from tests.watching import program


def connect(folder, **settings):
    config = validate({"market": pair()["market"], "site": {"name": "farm"}, "mqtt": settings}, SiteFile, "test")
    return brokers.Broker(Access.load(config, folder / "site.yaml"), {CURRENT: "{}", AVAILABILITY: "online"})


def test_a_publish_that_the_acl_drops_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(brokers, "ECHO", 0.5)
    acl = tmp_path / "acl"
    acl.write_text(f"topic read #\ntopic write {AVAILABILITY}\n")
    with free_ports(1) as (port,), closing(Mosquitto(tmp_path, port, f"acl_file {acl}\n").start()) as mosquitto:
        broker = connect(tmp_path, broker=f"127.0.0.1:{port}")
        try:
            until(lambda: CURRENT in (broker.error or "") and "ACL" in broker.error)
            acl.write_text("topic readwrite #\n")
            mosquitto.process.send_signal(signal.SIGHUP)  # mosquitto reads its ACL again, and keeps the connection
            mosquitto.wait_for(CURRENT, b"{}".__eq__)
            until(lambda: not broker.error)
        finally:
            broker.close(5)


def test_an_authority_with_no_key_usage_passes_under_the_defaults_of_python_3_13(tmp_path, monkeypatch):
    def strict(default=ssl.create_default_context, **options):
        context = default(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    for words in (
        "req -new -x509 -newkey ed25519 -nodes -subj /CN=ca -extensions v3_ca -keyout ca.key -out ca.crt",
        "req -new -newkey ed25519 -nodes -subj /CN=localhost -keyout server.key -out server.csr",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt",
    ):
        subprocess.run([program("openssl"), *words.split()], cwd=tmp_path, check=True, capture_output=True)
    with free_ports(2) as (plain, secure):
        more = f"listener {secure} 127.0.0.1\nallow_anonymous true\n"
        more += f"certfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key\n"
        with closing(Mosquitto(tmp_path, plain, more).start()) as mosquitto:
            broker = connect(tmp_path, broker=f"localhost:{secure}", tls=True, ca_file="ca.crt")
            try:
                mosquitto.wait_for(CURRENT, b"{}".__eq__)
            finally:
                broker.close(5)
