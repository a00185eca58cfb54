"""Probes for load balancers and orchestrators."""

from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel, Field

from app.http.errors import documented
from app.live import LivePolicies


class Health(BaseModel):
    status: Literal["ok"]


class Readiness(BaseModel):
    status: Literal["ready"]
    policies: int
    damaged: int = Field(description="Versions that have an alias but fail their checks, and answer 503.")
    database: Literal["up", "down"]


def health_routes(live: LivePolicies) -> APIRouter:
    router = APIRouter(tags=["health"])

    @router.get("/healthz", summary="The process is answering")
    async def healthz() -> Health:
        return Health(status="ok")

    @router.get("/readyz", summary="Every live version is loaded", responses=documented({503: "Not yet."}))
    async def readyz() -> Readiness:
        """A server stays ready when the database goes down or one version is damaged, since it can still select."""
        snapshot = live.loaded_snapshot()
        return Readiness(
            status="ready",
            policies=len(snapshot.records),
            damaged=len(snapshot.damaged),
            database="down" if live.fault else "up",
        )

    return router
