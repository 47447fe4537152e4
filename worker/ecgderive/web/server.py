"""The `web` role."""

import threading

import uvicorn
from fastapi import FastAPI, Response
from sqlalchemy import select

from ecgderive.intake.gate import listen
from ecgderive.service.link import Link
from ecgderive.settings import Settings
from ecgderive.store.database import Database, Unavailable


def run(settings: Settings, link: Link) -> None:
    database, app = Database(settings), FastAPI(openapi_url=None)

    @app.get("/healthz")
    def alive() -> str:
        return "ok"

    @app.get("/readyz")
    def ready() -> Response:
        try:
            with database.read() as session:
                session.execute(select(1))
        except Unavailable:
            return Response(status_code=503)
        return Response(status_code=200 if link.all_ready else 503)

    server = uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False))
    listener = listen(settings.web.host, settings.web.port, "web")
    threading.Thread(target=server.run, args=([listener],), daemon=True).start()
    link.ready()
    link.stopping.wait()
