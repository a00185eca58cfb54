"""Runs the application under uvicorn, in one process or several."""

import socket
from typing import Any

import uvicorn
from uvicorn.supervisors import Multiprocess

from covarank.errors import InvalidInputError

# An access log or a proxy middleware each cost more than a selection does.
TUNING: dict[str, Any] = {"access_log": False, "proxy_headers": False, "server_header": False, "ws": "none"}

_LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"plain": {"format": "%(asctime)s %(levelname)s %(message)s"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "plain"}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    "loggers": {"covarank": {"level": "INFO"}},
}


def listen(host: str, port: int) -> socket.socket:
    """Connections queue from here on, so the address can be announced before the server is up."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, TypeError) as error:
        raise InvalidInputError(f"cannot listen on {host}, port {port}: {error}", "port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def run(listener: socket.socket, workers: int) -> None:
    config = uvicorn.Config(
        "covarank.launch:application",
        factory=True,
        workers=workers,
        lifespan="on",
        log_config=_LOGGING,
        timeout_graceful_shutdown=10,
        **TUNING,
    )
    if workers == 1:
        uvicorn.Server(config).run([listener])
    else:
        Multiprocess(config, [listener]).run()
