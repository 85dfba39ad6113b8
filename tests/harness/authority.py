"""A certificate authority for tests."""

import ipaddress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

NAME = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "Postern test CA")])


class Authority:
    def __init__(self, folder):
        self.key = ec.generate_private_key(ec.SECP256R1())
        self.ca_file = Path(folder) / "ca.pem"
        may_sign = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
        constraints = [(x509.BasicConstraints(ca=True, path_length=0), True), (may_sign, True)]
        self.ca_file.write_bytes(self._sign(NAME, self.key, 30, constraints))

    def issue(self, folder, names=("localhost", "*.localhost"), days=30):
        """Writes cert.pem and key.pem, valid for `names` and 127.0.0.1, and returns their paths."""
        key = ec.generate_private_key(ec.SECP256R1())
        subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, names[0])])
        alternatives = [*map(x509.DNSName, names), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]
        extensions = [
            (x509.SubjectAlternativeName(alternatives), False),
            (x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.SERVER_AUTH]), False),
        ]
        cert_file, key_file = Path(folder) / "cert.pem", Path(folder) / "key.pem"
        cert_file.write_bytes(self._sign(subject, key, days, extensions))
        key_file.write_bytes(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
        return cert_file, key_file

    def _sign(self, subject, key, days, extensions):
        now = datetime.now(UTC)
        builder = x509.CertificateBuilder(
            NAME, subject, key.public_key(), x509.random_serial_number()
        ).not_valid_before(now - timedelta(days=10))
        builder = builder.not_valid_after(now + timedelta(days=days))
        identifiers = [
            (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
            (x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key()), False),
        ]
        for extension, critical in extensions + identifiers:
            builder = builder.add_extension(extension, critical)
        return builder.sign(self.key, hashes.SHA256()).public_bytes(Encoding.PEM)
