"""TLS and bearer tokens. No message here shows what a file holds."""

import hashlib
import hmac
import logging
import ssl
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

import grpc

from queuecast_server.runtime.failures import CallError, Reason
from queuecast_server.runtime.logs import log
from queuecast_server.runtime.settings import Settings, StartError

_LONGEST_FILE = 2**22


class Tokens:
    """Keeps digests, which are all of one length, so the time of a comparison tells nothing of a token."""

    def __init__(self, tokens: Iterable[str]) -> None:
        self._digests = [_digest(token) for token in tokens]

    def require(self, token: str | None) -> None:
        if not token:
            raise CallError(grpc.StatusCode.UNAUTHENTICATED, "the call has no bearer token", Reason.TOKEN)
        given = _digest(token)
        if not sum(hmac.compare_digest(given, digest) for digest in self._digests):
            raise CallError(grpc.StatusCode.UNAUTHENTICATED, "the bearer token is wrong", Reason.TOKEN)


def bearer_token(context: Any) -> str | None:
    for key, value in context.invocation_metadata() or ():
        if key == "authorization":
            scheme, _, token = str(value).partition(" ")
            return token.strip() if scheme.lower() == "bearer" else None
    return None


def tokens_of(settings: Settings) -> Tokens | None:
    if (path := settings.token_file) is None:
        return None
    lines = [line.strip() for line in _read("--token-file", path).decode("utf-8-sig", "replace").splitlines()]
    for number, line in enumerate(lines, 1):
        if not (line.isascii() and line.isprintable()):
            raise StartError(f"--token-file: line {number} of {path} is not printable ASCII; write one token a line")
    if not any(lines):
        raise StartError(f"--token-file: {path} holds no token; write one token a line")
    return Tokens(filter(None, lines))


def credentials_of(settings: Settings) -> grpc.ServerCredentials | None:
    """None for plain text. The files are tried first, since gRPC would report a bad one as a failure to bind."""
    cert, key, authority = settings.tls_cert_file, settings.tls_key_file, settings.tls_client_ca_file
    if not (cert or key or authority):
        return None
    if not (cert and key):
        given = "--tls-cert-file" if cert else "--tls-key-file" if key else "--tls-client-ca-file"
        raise StartError(f"{given} is given, and TLS needs both --tls-cert-file and --tls-key-file; give them both")
    chain, secret = _certificates("--tls-cert-file", cert), _read("--tls-key-file", key)

    def encrypted() -> NoReturn:
        raise StartError(f"--tls-key-file: {key} is encrypted; give a key that has no passphrase")

    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(cert, key, encrypted)
    except ssl.SSLError as error:
        detail = f" ({error.reason})" if error.reason else ""
        raise StartError(f"--tls-key-file: {key} does not go with {cert}{detail}; give its key, as PEM") from None
    roots = _certificates("--tls-client-ca-file", authority) if authority else None
    return grpc.ssl_server_credentials([(secret, chain)], roots, require_client_auth=roots is not None)


def warn_if_exposed(settings: Settings) -> None:
    if settings.listen.is_loopback or settings.tls_client_ca_file:
        return
    if not settings.token_file:
        cure = "add --token-file or --tls-client-ca-file"
        log(logging.WARNING, "unprotected", f"anyone who can reach {settings.listen} may call it; {cure}")
    elif not settings.tls_cert_file:
        cure = "add --tls-cert-file and --tls-key-file"
        log(logging.WARNING, "unprotected", f"tokens travel to {settings.listen} unencrypted; {cure}")


def _certificates(flag: str, path: Path) -> bytes:
    data = _read(flag, path)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_verify_locations(path)
    except ssl.SSLError:
        raise StartError(f"{flag}: {path} holds no certificate; give PEM, with -----BEGIN CERTIFICATE-----") from None
    return data


def _read(flag: str, path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(_LONGEST_FILE + 1)
    except OSError as error:
        raise StartError(f"{flag}: cannot read {path}: {error.strerror}; check the path and its permissions") from None
    if len(data) > _LONGEST_FILE:
        raise StartError(f"{flag}: {path} is over {_LONGEST_FILE >> 20} MiB; check that it is the right file")
    return data


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
