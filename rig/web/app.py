"""The dashboard's routes, as docs/dashboard.md describes them."""

import mimetypes
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Body, Depends, FastAPI, Query, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import Field
from pydantic_core import to_json

from db import Database, DatabaseError
from db.errors import NotFoundError, UnavailableError
from db.queue import Queue
from profiles import ProfileError
from rig.errors import InputError
from rig.report.scripts import ASSETS, PLOTLY
from rig.report.traces import profile_start_s, run_figure, time_unit
from rig.scheduler import operator
from rig.scheduler.crash_recovery import mark_dead_campaigns_if_possible
from rig.status import Level
from rig.web.access import Access
from rig.web.cycle_count import CycleCounter
from rig.web.status import as_they_stand, read_status

_STATIC = Path(__file__).with_name("static")

Limit = Annotated[int, Query(ge=1, le=1000)]
Moment = Annotated[float | None, Query(allow_inf_nan=False)]
Points = Annotated[int, Query(ge=2, le=20_000)]
Note = Annotated[str, Body(embed=True)]
Steps = Annotated[list[Annotated[str, Field(max_length=500)]], Body(embed=True)]


class Json(JSONResponse):
    """NaN is null, a time is ISO 8601 and an array is a list."""

    def render(self, content: Any) -> bytes:
        return to_json(content, inf_nan_mode="null", fallback=np.ndarray.tolist)


def create_app(database: Database, access: Access) -> FastAPI:
    # Windows' registry can call scripts plain text, which browsers refuse to run.
    mimetypes.add_type("text/javascript", ".js")
    app = FastAPI(openapi_url=None)
    app.middleware("http")(access)
    app.exception_handler(DatabaseError)(_database_failed)
    for refusal in (InputError, ProfileError):
        app.exception_handler(refusal)(_refused)
    app.exception_handler(RequestValidationError)(_bad_request)
    app.include_router(_bench_routes(database), prefix="/api")
    app.include_router(_command_routes(database), prefix="/api/campaigns/{campaign_id}")
    app.include_router(_run_routes(database), prefix="/api/runs")
    app.get("/")(lambda: FileResponse(_STATIC / "index.html"))
    app.get("/plotly.js")(lambda: FileResponse(PLOTLY))
    app.mount("/static", StaticFiles(directory=_STATIC))
    app.mount("/assets", StaticFiles(directory=ASSETS))
    return app


def _bench_routes(database: Database) -> APIRouter:
    routes, cycles = APIRouter(), CycleCounter(database)

    @routes.get("/status")
    def status() -> Json:
        return Json(read_status(database, datetime.now(UTC), cycles))

    @routes.get("/events")
    def events(
        run_id: int | None = None,
        campaign_id: int | None = None,
        level: Level | None = None,
        limit: Limit = 100,
    ) -> Json:
        return Json(database.events(run_id, campaign_id, limit, levels=[level] if level else []))

    return routes


def _command_routes(database: Database) -> APIRouter:
    # As on the command line: a dead controller's campaign is not to be taken for a live one.
    routes = APIRouter(dependencies=[Depends(lambda: mark_dead_campaigns_if_possible(database))])

    @routes.post("/skip")
    def skip(campaign_id: int, channel: str | None = None) -> Json:
        return Json({"message": operator.skip_step(database, campaign_id, channel)})

    @routes.post("/note")
    def note(campaign_id: int, text: Note, channel: str | None = None) -> Json:
        return Json({"message": operator.add_note(database, campaign_id, channel, text)})

    @routes.post("/steps")
    def by_hand(campaign_id: int, steps: Steps, channel: str) -> Json:
        return Json({"message": operator.steps_on_lane(database, campaign_id, channel, steps)})

    @routes.post("/confirm-off")
    def confirm_off(campaign_id: int, channel: str) -> Json:
        seen = "the operator saw that the output is off"
        if not operator.note_output_off(database, campaign_id, channel, seen):
            raise InputError(f"the output of {channel} is not in doubt in campaign {campaign_id}")
        return Json({"message": f"it is stored that the output of {channel} is off"})

    @routes.post("/{command}")
    def command(
        campaign_id: int, command: Literal["pause", "resume", "stop"], channel: str | None = None
    ) -> Json:
        action = "cancel" if command == "stop" else command
        return Json({"message": Queue(database).request(campaign_id, action, channel)})

    return routes


def _run_routes(database: Database) -> APIRouter:
    routes = APIRouter()

    @routes.get("")
    def runs(limit: Limit = 100, before_id: int | None = None) -> Json:
        found = database.runs(limit=limit, before_id=before_id, brief=True)
        return Json(as_they_stand(database, found, datetime.now(UTC)))

    @routes.get("/{run_id}")
    def run(run_id: int) -> Json:
        return Json(as_they_stand(database, [database.run(run_id)], datetime.now(UTC))[0])

    @routes.get("/{run_id}/traces")
    def traces(
        run_id: int, start_s: Moment = None, end_s: Moment = None, points: Points = 2000
    ) -> Json:
        return Json(database.traces(run_id, start_s, end_s, points)._asdict())

    @routes.get("/{run_id}/figure")
    def figure(
        run_id: int, start_s: Moment = None, end_s: Moment = None, points: Points = 2000
    ) -> Json:
        run, traces = database.run(run_id), database.traces(run_id, start_s, end_s, points)
        events = database.events(run_id, limit=1000, levels=[Level.WARNING, Level.TRIP])
        prepared_s = profile_start_s(database.steps(run_id))
        return Json(
            run_figure(run, traces, events, prepared_s).to_dict()
            | {
                "unit_s": time_unit(traces).seconds,
                "raw": traces.raw,
                "profile_start_s": prepared_s,
            }
        )

    return routes


def _database_failed(_: Request, error: DatabaseError) -> Json:
    statuses = {NotFoundError: 404, UnavailableError: 503}
    return Json({"detail": str(error)}, statuses.get(type(error), 409))


def _refused(_: Request, error: Exception) -> Json:
    return Json({"detail": str(error)}, 409)


def _bad_request(_: Request, error: RequestValidationError) -> Json:
    faults = (f"{fault['loc'][-1]}: {fault['msg']}" for fault in error.errors())
    return Json({"detail": "; ".join(faults)}, 422)
