"""The HTTP routes."""

from typing import Literal

from fastapi import FastAPI, HTTPException, Response
from fastapi.responses import PlainTextResponse

from ..model.events import Alert
from ..model.stability import Stability
from ..model.units import format_duration, parse_duration_s
from .lab import Lab
from .overview import overview
from .status import VERSION, Health, Status, health_of, status_of


def create_app(lab: Lab) -> FastAPI:
    # FastAPI's own documentation pages load their scripts from outside, and labs are air-gapped.
    app = FastAPI(title="tauwatch", version=VERSION, docs_url=None, redoc_url=None)

    @app.get("/", include_in_schema=False)
    def front_page() -> PlainTextResponse:
        headers = {"Refresh": "5", "X-Content-Type-Options": "nosniff"}
        return PlainTextResponse(overview(lab), headers=headers)

    @app.get("/healthz", responses={503: {"model": Health}})
    def health(response: Response) -> Health:
        health = health_of(lab)
        response.status_code = 503 if health.problems else 200
        return health

    @app.get("/api/v1/status")
    def status() -> Status:
        return status_of(lab)

    @app.get("/api/v1/channels/{name}/stability", responses={404: {}})
    def stability(name: str, window: str | None = None) -> Stability:
        """Over one of the channel's windows; by default, the longest."""
        if name not in lab.monitors:
            raise HTTPException(404, f"no channel {name!r}; there are: {', '.join(lab.monitors)}")
        windows = list(lab.monitors[name].settings.window_slots)
        try:
            chosen = windows[-1] if window is None else format_duration(parse_duration_s(window))
        except ValueError:
            chosen = None
        if chosen not in windows:
            raise HTTPException(404, f"no window {window!r}; {name} has: {', '.join(windows)}")
        return lab.monitors[name].stability(chosen)

    @app.get("/api/v1/alerts")
    def alerts(state: Literal["firing", "resolved"] | None = None) -> list[Alert]:
        """Those that are firing, then the last thousand resolved."""
        return [alert for alert in lab.episodes.all() if state in (None, alert.state)]

    return app
