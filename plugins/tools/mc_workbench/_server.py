"""Serving the pages, on the loopback address."""

from __future__ import annotations

import secrets
import socket
import threading
import webbrowser
from pathlib import Path

import uvicorn
from fastapi import FastAPI
from nicegui import app, run, ui

import mc
from mc.cli.arguments import ModelArguments
from mc.cli.terminal import on_interrupt
from mc_workbench._folder import Folder
from mc_workbench._guard import Guard
from mc_workbench.pages import start, workbench

_HOST = "127.0.0.1"
_ASSETS = Path(__file__).with_name("assets")
_RECONNECTING = 60  # seconds for which a page that has lost its connection keeps what is typed


def serve(model: ModelArguments | None, port: int, browser: bool) -> None:
    folder = Folder(model.model.absolute().parent if model else Path.cwd())
    first = model and folder.open_given(model)
    try:
        listening = socket.create_server((_HOST, port))
    except OSError as error:
        raise mc.InputError(f"cannot listen on port {port}: {error.strerror}", hint="leave out --port") from None

    @ui.page("/")
    def page(model: str = "") -> None:
        """With no query, it shows the model of the command line."""
        try:
            bench = folder.open(model) if model else first
        except mc.McError as error:
            start.show(folder, error.message)
        else:
            workbench.show(bench) if bench else start.show(folder)

    ui.page("/models")(lambda: start.show(folder))
    ui.add_css(_ASSETS / "workbench.css", shared=True)
    ui.add_head_html(f"<script>{(_ASSETS / 'editor.js').read_text()}</script>", shared=True)
    outer, token = FastAPI(openapi_url=None), secrets.token_urlsafe(24)
    icon = (_ASSETS / "icon.svg").read_text()
    ui.run_with(
        outer, mount_path=f"/{token}", title="mc", favicon=icon, dark=None, reconnect_timeout=_RECONNECTING,
        tailwind=False, gzip_middleware_factory=None, show_welcome_message=False,
    )  # fmt: skip
    app.colors(primary="#2563eb", negative="#dc2626")
    app.on_startup(run.reset)  # NiceGUI's own pool of processes is not used, and would leak at Ctrl-C
    outer.add_middleware(Guard, token=token)
    address = f"http://{_HOST}:{listening.getsockname()[1]}/{token}/"
    print(f"The workbench is at {address}\nPress Ctrl-C to close it.", flush=True)
    if browser:
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
    on_interrupt.append(folder.close)
    uvicorn.Server(uvicorn.Config(outer, log_level="warning", ws="wsproto")).run([listening])
