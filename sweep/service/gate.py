"""What every request passes before any route sees it: the token, and the limit on its size."""

import os
import secrets
from pathlib import Path

from starlette.datastructures import Headers
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from ...core.errors import InputError

MOST_BODY_BYTES = 64_000_000

_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:; "
    "connect-src 'self'; frame-ancestors 'none'"
)


def read_token(path: Path) -> str:
    """The service's token, which the first start makes."""
    with open(path, "a+", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        if os.fstat(file.fileno()).st_mode & 0o077:
            raise InputError(
                "can be read by other users. Run chmod 600 on it, or delete it for a new one.", file=str(path)
            )
        file.seek(0)
        if not (token := file.read().strip()):
            token = secrets.token_urlsafe(32)
            file.write(token + "\n")
    return token


def page(status: int = 200) -> Response:
    text = Path(__file__).with_name("page.html").read_text("utf-8")
    text = text.replace("/* page.js */", Path(__file__).with_name("page.js").read_text("utf-8"))
    return HTMLResponse(text, status, {"Content-Security-Policy": _POLICY})


class Gate:
    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._expected = app, f"Bearer {token}".encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, send)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        if not secrets.compare_digest(headers.get("authorization", "").encode("latin-1"), self._expected):
            if scope["path"] == "/":  # the page holds no data, and is where a browser is asked for the token
                return page(200 if "text/html" in headers.get("accept", "") else 401)
            problem = "the token is missing or wrong. Send it as: Authorization: Bearer TOKEN"
            return JSONResponse({"detail": problem}, 401, {"WWW-Authenticate": "Bearer"})
        if "transfer-encoding" in headers:
            return JSONResponse({"detail": "the body has no stated length. Send Content-Length."}, 411)
        if int(headers.get("content-length", 0)) > MOST_BODY_BYTES:
            return JSONResponse({"detail": f"the body is over the limit of {MOST_BODY_BYTES // 10**6} MB."}, 413)
        return None
