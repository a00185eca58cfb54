"""`GET /metrics`."""

import asyncio
from contextlib import suppress

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse

from app.http.access import Access
from app.live import LivePolicies
from app.metrics.sharing import SharedTotals
from covarank.errors import StoreError
from covarank.store import Store

_JOB_COUNT_SECONDS = 2


def metrics_routes(shared: SharedTotals, live: LivePolicies, store: Store, access: Access | None) -> APIRouter:
    """Metrics name policies and alternatives, so they need a key whenever selection does."""
    router = APIRouter(tags=["health"])

    @router.get(
        "/metrics", summary="Prometheus metrics for all of this server's workers", response_class=PlainTextResponse
    )
    async def metrics(request: Request) -> Response:
        from prometheus_client import generate_latest

        from app.metrics.exposition import Scrape

        if access:
            await access.require(request.scope, "select")
        jobs: dict[str, int] = {}
        if not live.fault:
            with suppress(StoreError, TimeoutError):
                jobs = await asyncio.wait_for(asyncio.to_thread(store.jobs.counts), _JOB_COUNT_SECONDS)
        text = await asyncio.to_thread(generate_latest, Scrape(await shared.everyone(), live, jobs))
        return Response(text, media_type="text/plain; version=0.0.4; charset=utf-8")

    return router
