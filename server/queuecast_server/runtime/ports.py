"""Finding out, in the user's terms, why an address cannot be listened on."""

import errno
import socket

from queuecast_server.runtime.settings import Address, StartError

_CURES = {
    errno.EADDRINUSE: "stop what listens there, or choose another port (0 picks a free one)",
    errno.EACCES: "choose a port above 1023",
}


def cannot_listen(flag: str, address: Address, error: OSError | UnicodeError) -> StartError:
    why, number = (error.strerror, error.errno) if isinstance(error, OSError) else ("Not a host name", None)
    cure = _CURES.get(number or 0, "name an address of this machine, such as 127.0.0.1, or 0.0.0.0 for all")
    return StartError(f"{flag}: cannot listen on {address}: {why}; {cure}")


def require_free(flag: str, address: Address) -> None:
    """gRPC gives no reason when it fails, and is content with any one of a name's addresses."""
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise cannot_listen(flag, address, error) from None
    errors = []
    for family, _, _, _, place in found:
        try:
            with socket.socket(family) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind(place)
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise cannot_listen(flag, address, error) from None
            errors.append(error)
    if len(errors) == len(found):
        raise cannot_listen(flag, address, errors[0])
