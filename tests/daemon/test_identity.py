import os
import ssl
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding

from mgnode.daemon.identity import keys
from mgnode.daemon.identity.certificates import key_pem, read_certificates, read_key
from mgnode.daemon.identity.trust import create
from mgnode.errors import InputError
from tests.ledgers import Place, neighbors

DAY = 86400


@pytest.fixture
def places(tmp_path):
    return neighbors(tmp_path, "farm", "mill", "town")


def handshake(client_context, server_context):
    """The certificate that the server saw."""
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    client, server = client_context.wrap_bio(down, up), server_context.wrap_bio(up, down, server_side=True)
    for end in (client, server) * 3:
        with suppress(ssl.SSLWantReadError):
            end.do_handshake()
    assert server.version() == "TLSv1.3"
    return server.getpeercert(binary_form=True)


def caller(client, server):
    listening = server.identity()
    return listening.owner(handshake(client.identity().client_context(server.name), listening.server_context()))


def trusting_client(*files):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if files:
        context.load_cert_chain(*files)
    return context


def reissue(place, signer, *, subject=None, issuer=None, authority=False):
    """A new key for `place`, with a certificate that differs from ours as asked. Without a signer it signs itself."""
    key, model = Ed25519PrivateKey.generate(), x509.load_pem_x509_certificate(place.certificate.read_bytes())
    subject, now = subject or model.subject, datetime.now(UTC)
    builder = x509.CertificateBuilder(
        issuer or subject, subject, key.public_key(), 1, now - timedelta(1), now + timedelta(1)
    )
    for extension in (
        x509.BasicConstraints(authority, None),
        model.extensions.get_extension_for_class(x509.SubjectAlternativeName).value,
        x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
        x509.AuthorityKeyIdentifier.from_issuer_public_key((signer or key).public_key()),
    ):
        builder = builder.add_extension(extension, critical=False)
    place.key.write_bytes(key_pem(key))
    place.certificate.write_bytes(builder.sign(signer or key, None).public_bytes(Encoding.PEM))


@pytest.mark.parametrize("name", ["mill", 'Mühle <b>&"/,+=#%41', "é" * 64, "風車" * 32])
def test_neighbors_know_each_other_by_name(tmp_path, name):
    farm, other = neighbors(tmp_path, "farm", name)
    assert (caller(farm, other), caller(other, farm)) == ("farm", name)
    assert farm.identity().server_context().verify_flags & ssl.VERIFY_X509_STRICT


def test_a_key_is_private_and_never_overwritten(tmp_path):
    farm = Place(tmp_path, "farm")
    before = farm.key.read_bytes()
    with pytest.raises(InputError, match="already exists"):
        create("farm", farm.key, tmp_path / "other.crt")
    assert farm.key.read_bytes() == before
    assert farm.key.stat().st_mode & 0o777 == 0o600
    certificate = x509.load_pem_x509_certificate(farm.certificate.read_bytes())
    assert certificate.not_valid_before_utc.year == 1970
    assert certificate.not_valid_after_utc > datetime.now(UTC) + timedelta(3650)


def test_a_client_without_a_certificate_is_refused(places):
    with pytest.raises(ssl.SSLError, match="DID_NOT_RETURN_A_CERTIFICATE"):
        handshake(trusting_client(), places[0].identity().server_context())


def test_a_stranger_is_refused_even_under_a_neighbors_name(places, tmp_path):
    stranger = Place(tmp_path / "stranger", "mill")
    stranger.pin(places[0])
    for client, server in (stranger, places[0]), (places[0], stranger):
        with pytest.raises(ssl.SSLCertVerificationError):
            caller(client, server)


def test_a_site_without_neighbors_trusts_nobody(places, tmp_path):
    alone = Place(tmp_path / "alone", "alone").identity()
    with pytest.raises(ssl.SSLCertVerificationError):
        handshake(trusting_client(places[0].certificate, places[0].key), alone.server_context())


def test_one_neighbor_cannot_answer_for_another(places):
    farm, _, town = places
    with pytest.raises(ssl.SSLCertVerificationError):
        handshake(farm.identity().client_context("mill"), town.identity().server_context())


def test_a_certificate_issued_by_a_neighbor_is_refused(places):
    farm, mill, town = places
    issuer = x509.load_pem_x509_certificate(mill.certificate.read_bytes()).subject
    reissue(town, read_key(mill.key), subject=x509.Name.from_rfc4514_string("CN=guest"), issuer=issuer)
    with pytest.raises(ssl.SSLCertVerificationError):
        handshake(trusting_client(town.certificate, town.key), farm.identity().server_context())


def test_a_pin_cannot_take_the_subject_of_another(places):
    farm, mill, town = places
    reissue(mill, None, subject=x509.load_pem_x509_certificate(town.certificate.read_bytes()).subject)
    farm.pin(mill)
    with pytest.raises(InputError, match="ask mill"):
        farm.identity()


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("site.key", None, "no such file; restore"),
        ("site.key", "site0/site.crt", "is not an Ed25519 key"),
        ("site.key", "site1/site.key", "does not match the key"),
        ("site.crt", b"", "not a whole certificate"),
        ("site1.crt", None, "no such file; ask mill"),
        ("site1.crt", "site1/site.key", "holds a private key"),
        ("site1.crt", "site2/site.crt", "certificate of 'town', not of 'mill'"),
        ("site2.crt", "site1/site.crt", "pinned for both mill and town"),
        ("site1.crt", "site0/site.crt", "pinned for both farm and mill"),
        ("site1.crt", b"-----BEGIN CERTIFICATE-----\nMIIB\n-----END CERTIFICATE-----\n", "not a whole certificate"),
    ],
)
def test_a_wrong_file_is_named_with_its_cure(places, tmp_path, file, content, message):
    path = places[0].folder / file
    path.unlink()
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else (tmp_path / content).read_bytes())
    with pytest.raises(InputError, match=message) as refusal:
        places[0].identity()
    assert file in str(refusal.value)


def test_a_certificate_survives_being_pasted_into_a_mail(places):
    farm, mill, _ = places
    pasted = b"Hello,\r\n" + mill.certificate.read_bytes().replace(b"\n", b"\r\n") + b"Regards\r\n"
    (farm.folder / "site1.crt").write_bytes(pasted)
    assert caller(mill, farm) == "mill"


def test_expiry_is_warned_of_90_days_ahead(places):
    identity = places[0].identity()
    expires = read_certificates(places[0].certificate, "")[0].expires.timestamp()
    assert identity.warnings(time.time()) == identity.warnings(expires - 91 * DAY) == []
    own, mill, _ = identity.warnings(expires - 89 * DAY)
    assert "farm expires" in own and "mgnode key next" in own and "mill expires" in mill
    assert "expired" in identity.warnings(expires + DAY)[0]


def test_a_signature_binds_signer_and_text(places):
    farm, mill, _ = (place.identity().signer({}) for place in places)
    signature = mill.sign(b"terms")
    assert farm.verify("mill", b"terms", signature)
    assert not farm.verify("town", b"terms", signature)
    assert not farm.verify("mill", b"other terms", signature)
    key = signature.partition(":")[0]
    for garbled in "", key, f"{key}:é", f"{key}:AAAA", f"{signature}\n", signature[:-4]:
        assert not farm.verify("mill", b"terms", garbled)


def test_neighbors_can_talk_at_every_step_of_a_key_change(places):
    farm, mill, _ = places
    old, known = farm.identity(), mill.identity().certificates
    for step in (
        lambda: keys.prepare("farm", farm.key, farm.certificate),
        lambda: mill.pin(farm),
        lambda: keys.switch(farm.key, farm.certificate),
        lambda: mill.pin(farm),
    ):
        step()
        assert (caller(farm, mill), caller(mill, farm)) == ("farm", "mill")
    with pytest.raises(ssl.SSLCertVerificationError):
        handshake(old.client_context("mill"), mill.identity().server_context())
    signature = old.signer({}).sign(b"terms")
    assert mill.identity().signer(known).verify("farm", b"terms", signature)
    assert not mill.identity().signer({"farm": [b"garbled"]}).verify("farm", b"terms", signature)


def test_each_step_of_a_key_change_can_be_repeated(places):
    farm = places[0]
    with pytest.raises(InputError, match="key next first"):
        keys.switch(farm.key, farm.certificate)
    following = keys.prepare("farm", farm.key, farm.certificate)
    assert keys.prepare("farm", farm.key, farm.certificate) == following
    farm.certificate.write_bytes(following.pem)  # as a power cut in mid-switch leaves it
    with pytest.raises(InputError, match="finish the key change"):
        farm.identity()
    keys.switch(farm.key, farm.certificate)
    assert farm.identity().certificates["farm"] == (following.der,)


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_a_key_change_under_sudo_keeps_the_owner(places):
    farm = places[0]
    os.chown(farm.key, 4321, 4321)
    keys.prepare("farm", farm.key, farm.certificate)
    keys.switch(farm.key, farm.certificate)
    assert (farm.key.stat().st_uid, farm.key.stat().st_mode & 0o777) == (4321, 0o600)
