"""The selection routes, as plain ASGI in front of the framework, whose routing alone costs more than they do."""

import asyncio
from collections.abc import Awaitable, Callable

import msgspec
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from app.http.bodies import read_body
from app.http.errors import problem_response
from app.http.selection_bodies import (
    MAX_BATCH_BYTES,
    MAX_SELECT_BYTES,
    BatchRequest,
    SelectRequest,
    check_batch_size,
    diagnose,
)
from app.live import LivePolicies
from app.served import Served
from covarank.contexts import in_row
from covarank.errors import CovarankError, InvalidContextError
from covarank.policies.policy import Decision

PREFIX = "/v1/policies/"

_JSON = (b"content-type", b"application/json")
_MALFORMED = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
_ROWS_PER_TURN = 500

_parse_one = msgspec.json.Decoder(SelectRequest).decode
_parse_batch = msgspec.json.Decoder(BatchRequest).decode
_parse = msgspec.json.Decoder().decode


async def _select(served: Served, body: bytes) -> bytes:
    try:
        request = _parse_one(body)
    except _MALFORMED:
        raise diagnose(body, "covariates", served) from None
    decision = served.decide(request.covariates)
    if not request.explain:
        return served.answers[decision]
    explanation = served.policy.explain(request.covariates)
    return msgspec.json.encode({**served.answer(decision), "scores": explanation.scores, "margin": explanation.margin})


async def _select_batch(served: Served, body: bytes) -> bytes:
    decisions: list[Decision] = []
    try:
        request = _parse_batch(body)
        check_batch_size(len(request.rows), request.explain)
        for start in range(0, len(request.rows), _ROWS_PER_TURN):
            contexts = _parse(b"[%b]" % b",".join(request.rows[start : start + _ROWS_PER_TURN]))
            decisions.extend(map(served.decide, contexts))
            await asyncio.sleep(0)  # let single selections through
    except _MALFORMED:
        raise await asyncio.to_thread(diagnose, body, "rows", served) from None
    except InvalidContextError as error:
        raise in_row(error, len(decisions)) from None
    answer = {**served.identity, "alternatives": [decision[0] for decision in decisions]}
    if any(flags := [decision[1] for decision in decisions]):
        answer["extrapolated"] = flags
    if request.explain:
        explained = await asyncio.to_thread(list, (served.policy.explain(_parse(row)) for row in request.rows))
        answer |= {
            "scores": [each.scores for each in explained],
            "margins": [each.margin for each in explained],
        }
    return msgspec.json.encode(answer)


_ROUTES: dict[str, tuple[Callable[[Served, bytes], Awaitable[bytes]], int]] = {
    "select": (_select, MAX_SELECT_BYTES),
    "select-batch": (_select_batch, MAX_BATCH_BYTES),
}


class SelectionRoutes:
    """Answers selections, and hands every other request to `rest`."""

    def __init__(self, live: LivePolicies, rest: ASGIApp) -> None:
        self._live = live
        self._rest = rest

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].startswith(PREFIX):
            return await self._rest(scope, receive, send)
        reference, _, action = scope["path"].removeprefix(PREFIX).partition("/")
        if action not in _ROUTES:
            return await self._rest(scope, receive, send)
        handle, limit = _ROUTES[action]
        try:
            if scope["method"] != "POST":
                raise HTTPException(405, "selections are made with POST", {"Allow": "POST"})
            body = await read_body(scope, receive, limit)
            served = self._live.snapshot.by_reference.get(reference) or await self._live.find(reference)
            answer = await handle(served, body)
        except ClientDisconnect:
            return None
        except (CovarankError, HTTPException) as error:
            return await problem_response(error)(scope, receive, send)
        headers = [_JSON, (b"content-length", b"%d" % len(answer))]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        return await send({"type": "http.response.body", "body": answer})
