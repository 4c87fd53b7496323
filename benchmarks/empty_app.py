"""The yardstick for single predictions: an empty FastAPI route, on the service's uvicorn settings."""

import socket

import uvicorn
from fastapi import FastAPI

from conformal_pce.server.commands import UVICORN_SETTINGS

app = FastAPI()


@app.get("/healthz")
@app.post("/empty")
async def empty():
    return {}


if __name__ == "__main__":
    with socket.create_server(("127.0.0.1", 0)) as listener:
        print(f"the empty app serves http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
        uvicorn.Server(uvicorn.Config(app, **UVICORN_SETTINGS)).run([listener])
