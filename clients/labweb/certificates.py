"""A certificate that the server signs itself, for a network with no authority to ask."""

import ipaddress
import os
import socket
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID

# Apple's systems refuse one that lasts longer than 825 days.
_LIFETIME = timedelta(days=800)


def own_certificate(folder: Path, address: str) -> tuple[Path, str]:
    """Return the PEM file of the key and the certificate for an IP address, and the certificate's SHA-256.

    It is kept, so that a phone has to accept it only once.
    """
    path = folder / f"web-{address.replace(':', '-')}.pem"
    if not path.exists() or _read(path).not_valid_after_utc < datetime.now(UTC) + timedelta(days=30):
        folder.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".part")
        with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(_new_pem(address))
        partial.replace(path)
    return path, _read(path).fingerprint(hashes.SHA256()).hex(" ").upper()


def _read(path: Path) -> x509.Certificate:
    return x509.load_pem_x509_certificate(path.read_bytes())


def _new_pem(address: str) -> bytes:
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "labd")])
    host = socket.gethostname()
    names = [x509.IPAddress(ipaddress.ip_address(address)), x509.DNSName(host), x509.DNSName(f"{host}.local")]
    start = datetime.now(UTC) - timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), start, start + _LIFETIME)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return secret + certificate.public_bytes(pem)
