"""Ranking-and-selection procedures."""

from offline.procedures import two_stage
from offline.procedures.contract import Procedure

PROCEDURES: dict[str, Procedure] = {
    "ts": two_stage.ts,
    "ts+": two_stage.ts_plus,
}
