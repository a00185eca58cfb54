"""The selection routes, as plain ASGI in front of the framework, whose routing alone costs more than they do."""

import asyncio
from bisect import bisect_left
from collections import Counter
from time import perf_counter

import msgspec
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from app.http.access import Access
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
from app.metrics.tally import LATENCY_BOUNDS, Tally
from app.served import Messages, Served, json_messages
from covarank.contexts import in_row
from covarank.errors import InvalidContextError
from covarank.policies.policy import Decision

PREFIX = "/v1/policies/"

_LIMITS = {"select": MAX_SELECT_BYTES, "select-batch": MAX_BATCH_BYTES}
_MALFORMED = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
_ROWS_PER_TURN = 500

_parse_one = msgspec.json.Decoder(SelectRequest).decode
_parse_batch = msgspec.json.Decoder(BatchRequest).decode
_parse = msgspec.json.Decoder().decode


def _select(served: Served, body: bytes, tally: Tally) -> Messages:
    try:
        request = _parse_one(body)
    except _MALFORMED:
        raise diagnose(body, "covariates", served) from None
    reply = served.replies[served.decide(request.covariates)]
    tally.recent[reply] += 1
    if not request.explain:
        return reply.messages
    return json_messages(reply.fields | served.policy.explain(request.covariates).figures())


async def _select_batch(served: Served, body: bytes, tally: Tally) -> Messages:
    decisions: list[Decision] = []
    try:
        request = _parse_batch(body)
        check_batch_size(request)
        for start in range(0, len(request.rows), _ROWS_PER_TURN):
            contexts = _parse(b"[%b]" % b",".join(request.rows[start : start + _ROWS_PER_TURN]))
            decisions.extend(map(served.decide, contexts))
            await asyncio.sleep(0)  # let single selections through
    except _MALFORMED:
        raise await asyncio.to_thread(diagnose, body, "rows", served) from None
    except InvalidContextError as error:
        raise in_row(error, len(decisions)) from None
    for decision, count in Counter(decisions).items():
        tally.recent[served.replies[decision]] += count
    answer = {**served.identity, "alternatives": [decision[0] for decision in decisions]}
    if any(flags := [decision[1] for decision in decisions]):
        answer["extrapolated"] = flags
    if request.explain:
        explained = await asyncio.to_thread(list, (served.policy.explain(_parse(row)) for row in request.rows))
        answer |= {
            "scores": [each.scores for each in explained],
            "margins": [each.margin for each in explained],
        }
        if explained and explained[0].uncertainty:
            answer["uncertainties"] = [each.uncertainty for each in explained]
            answer["margin_uncertainties"] = [each.margin_uncertainty for each in explained]
    return json_messages(answer)


class SelectionRoutes:
    """Answers selections, and hands every other request to `rest`."""

    def __init__(self, live: LivePolicies, tally: Tally, access: Access | None, rest: ASGIApp) -> None:
        """With no `access`, selection needs no key."""
        self._tally = tally
        self._routes = {action: (limit, tally.route(action)) for action, limit in _LIMITS.items()}
        self._access = access
        self._live = live
        self._rest = rest

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope.get("path", "")
        reference, _, action = path.removeprefix(PREFIX).partition("/")
        if action not in _LIMITS or not path.startswith(PREFIX):
            return await self._rest(scope, receive, send)
        started = perf_counter()
        limit, route = self._routes[action]
        try:
            if scope["method"] != "POST":
                raise HTTPException(405, "selections are made with POST", {"Allow": "POST"})
            if self._access:
                await self._access.require(scope, "select")
            body = await read_body(scope, receive, limit)
            served = self._live.snapshot.by_reference.get(reference) or await self._live.find(reference)
            if action == "select":
                start, rest = _select(served, body, self._tally)
            else:
                start, rest = await _select_batch(served, body, self._tally)
        except ClientDisconnect:
            return None
        except Exception as error:
            response = problem_response(error)
            route.errors[response.status_code] = route.errors.get(response.status_code, 0) + 1
            return await response(scope, receive, send)
        await send(start)
        await send(rest)
        seconds = perf_counter() - started
        route.buckets[bisect_left(LATENCY_BOUNDS, seconds)] += 1
        route.seconds += seconds
        return None
