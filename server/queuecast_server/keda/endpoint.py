"""Where Prometheus is, and how to be let in. All of it comes from flags, and no message shows a secret."""

import base64
import ssl
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPSConnection
from pathlib import Path
from urllib.parse import unquote, urlsplit

from queuecast_server.runtime.settings import StartError

_QUERY_PATH = "/api/v1/query"
_LONGEST_TOKEN = 2**16


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int
    path: str
    tls: ssl.SSLContext | None
    token_file: Path | None
    login: str = field(repr=False)

    def connection(self, timeout: float) -> HTTPConnection:
        """It uses no proxy and follows no redirect, so the credentials go to this host alone."""
        if self.tls:
            return HTTPSConnection(self.host, self.port, timeout=timeout, context=self.tls)
        return HTTPConnection(self.host, self.port, timeout=timeout)

    def headers(self) -> dict[str, str]:
        """The token is read each time, since Kubernetes replaces it. Raises ValueError."""
        if self.token_file:
            return {"Authorization": f"Bearer {_token(self.token_file)}"}
        return {"Authorization": f"Basic {base64.b64encode(self.login.encode()).decode()}"} if self.login else {}


def endpoint_of(url: str, token_file: Path | None, ca_file: Path | None) -> Endpoint:
    url = url.strip()
    try:
        parts = urlsplit(url)
        secure, host, port = parts.scheme == "https", parts.hostname or "", parts.port
        plain = url.isascii() and url.isprintable() and " " not in url and "@" not in parts.path
        base = parts.scheme in ("http", "https") and not (parts.query or parts.fragment)
        sound = plain and base and bool(host.encode("idna"))
    except ValueError:
        sound = False
    if not sound:
        shown = "the value" if "@" in url or "?" in url else repr(url)
        raise StartError(f"--prometheus: {shown} is not a base URL; write one such as http://prometheus:9090")
    login = f"{unquote(parts.username)}:{unquote(parts.password or '')}" if parts.username else ""
    if login and token_file:
        raise StartError("--prometheus has a user, and --prometheus-token-file is given too; keep one")
    if ca_file and not secure:
        raise StartError("--prometheus-ca-file is given, and --prometheus is not https; change one of them")
    path = parts.path.rstrip("/").removesuffix(_QUERY_PATH) + _QUERY_PATH
    endpoint = Endpoint(
        host, port or (443 if secure else 80), path, _tls(ca_file) if secure else None, token_file, login
    )
    try:
        endpoint.headers()
    except ValueError as error:
        raise StartError(str(error)) from None
    return endpoint


def _tls(ca_file: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        why = "it holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise StartError(f"--prometheus-ca-file: cannot use {ca_file}: {why}; name a PEM file") from None


def _token(path: Path) -> str:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            token = file.read(_LONGEST_TOKEN).strip()
    except OSError as error:
        raise ValueError(f"--prometheus-token-file: cannot read {path}: {error.strerror}; check the path") from None
    if not (token and token.isascii() and token.isprintable()):
        raise ValueError(f"--prometheus-token-file: {path} holds no token; write one line of printable ASCII")
    return token
