"""Assembles the ASGI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

import covarank
from app.http.errors import problem_response
from app.http.health import health_routes
from app.http.openapi import describe_selection
from app.http.selection import SelectionRoutes
from app.live import LivePolicies
from covarank.errors import CovarankError
from covarank.settings import read_settings
from covarank.store import Store


def create_application() -> ASGIApp:
    store = Store(read_settings().database_url)
    live = LivePolicies(store)

    @asynccontextmanager
    async def lifespan(api: FastAPI) -> AsyncIterator[None]:
        await live.start()
        yield
        live.stop()
        store.close()

    async def on_error(request: Request, error: Exception) -> Response:
        return problem_response(error)

    api = FastAPIOffline(
        title="Covarank",
        version=covarank.__version__,
        summary="The best alternative for a context, from policies learned by simulation.",
        redoc_url=None,
        lifespan=lifespan,
        exception_handlers=dict.fromkeys([CovarankError, HTTPException, Exception], on_error),
        generate_unique_id_function=lambda route: route.name,
    )
    api.include_router(health_routes(live))
    describe_selection(api)
    return SelectionRoutes(live, api)
