"""Ports that neither another test process nor an outgoing connection will take."""

import random
import socket

# Below the kernel's ephemeral range, also with the 10,000 that SeaweedFS adds for gRPC.
PORTS = range(19000, 22700)

_claims = []


def free_port(offsets=(0,)):
    """A port that is free at each offset, and this process's until it ends."""
    while True:
        port = random.SystemRandom().choice(PORTS)
        if all(_claim(port + offset) for offset in offsets):
            return port


def _claim(port):
    """Holding the UDP port of the same number is the lock."""
    claim = socket.socket(type=socket.SOCK_DGRAM)
    try:
        claim.bind(("127.0.0.2", port))
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
    except OSError:
        claim.close()
        return False
    _claims.append(claim)
    return True
