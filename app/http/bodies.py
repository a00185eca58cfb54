"""Reading request bodies, up to a limit."""

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope


def _too_large(limit: int) -> HTTPException:
    return HTTPException(413, f"the body is larger than this route's limit of {limit // 2**20} MiB")


async def read_body(scope: Scope, receive: Receive, limit: int) -> bytes:
    """A body that declares too great a length is refused before any of it is read."""
    for name, value in scope["headers"]:
        if name == b"content-length" and int(value) > limit:
            raise _too_large(limit)
    chunks, size = [], 0
    while True:
        message = await receive()
        if message["type"] != "http.request":
            raise ClientDisconnect
        chunks.append(message.get("body", b""))
        size += len(chunks[-1])
        if size > limit:
            raise _too_large(limit)
        if not message.get("more_body"):
            return b"".join(chunks)
