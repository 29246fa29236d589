"""HTTP for the admin port: who may ask, how much they may send, and what an error looks like."""

import asyncio
import hmac
import re
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, nullcontext
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import ValidationError

from mgnode.config.fields import Endpoint
from mgnode.daemon.admin import openapi
from mgnode.daemon.admin.api import ROUTES, Route
from mgnode.daemon.admin.messages import Refusal
from mgnode.daemon.admin.token import FILE, Token
from mgnode.daemon.logs import log
from mgnode.daemon.metrics import CONTENT_TYPE, Metrics
from mgnode.daemon.view.diagnosis import parted
from mgnode.daemon.view.models import Model
from mgnode.daemon.view.observer import Observer
from mgnode.errors import InputError
from mgnode.forecast.text import quote
from mgnode.protocol.records import LedgerError

PAGE = Path(__file__).with_name("page")
PAGE_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
DOCUMENT = "/v1/openapi.json"
PATIENCE = 30  # seconds for a body, and for an idle connection
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class AdminServer:
    def __init__(self, observer: Observer) -> None:
        self._observer, self._metrics = observer, Metrics(observer)
        self._token = Token(observer.daemon.setup.state)
        self._one_upload = asyncio.Lock()
        observer.checks.append(lambda: self._token.problem)

    @asynccontextmanager
    async def serving(self, listener: socket.socket) -> AsyncIterator[None]:
        await asyncio.to_thread(self._token.read)
        app = web.Application(middlewares=[self._guard])
        for route in ROUTES:
            add = app.router.add_get if route.method == "GET" else app.router.add_post
            add(route.path.replace("}", ":.+}"), self._handler(route))
        app.router.add_get(DOCUMENT, _document)
        app.router.add_get("/metrics", self._scrape)
        for file in PAGE.iterdir():
            if file.suffix in PAGE_TYPES:
                app.router.add_get("/" + file.name.removesuffix("index.html"), _static(file))
        runner = web.AppRunner(
            app, access_log=None, auto_decompress=False, keepalive_timeout=PATIENCE, shutdown_timeout=0.5
        )
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            yield
        finally:
            await runner.cleanup()

    async def keep_token(self) -> None:
        """A token that was deleted, or found no room on the disk, is made again without a restart."""
        while True:
            await asyncio.sleep(10)
            await asyncio.to_thread(self._token.read)

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            self._check_host(request)
            response = await handler(request)
        except Exception as error:
            refusal = _refusal(request, error)
            response = _json(refusal.reply, refusal.status)
            if isinstance(error, web.HTTPMethodNotAllowed):
                response.headers["Allow"] = error.headers["Allow"]
            if refusal.status == 401:
                response.headers["WWW-Authenticate"] = "Bearer"
        response.headers.update(HEADERS)
        return response

    def _check_host(self, request: web.Request) -> None:
        """A web page can point its own name at this machine, but then sends that name. A tunnel may move the port."""
        settings, host = self._observer.daemon.setup.config.daemon, _bare(request.headers.get("Host", ""))
        reached = request.get_extra_info("sockname", ("",))[0].removeprefix("::ffff:")
        known = {_bare(name) for name in (str(settings.admin), *settings.admin_hosts)} | {reached}
        if not (host and (host in known or Endpoint(host, 0).loopback)):
            raise Refusal(403, f"the host {quote(host)} is not this site's", "add it to daemon.admin_hosts, and reload")

    def _handler(self, route: Route) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            given: list[object] = [*request.match_info.values()]
            if route.query:
                given.append(route.query.model_validate(dict(request.query)))
            if route.method == "POST":
                await self._authorize(request)
            async with self._one_upload if route.body is bytes else nullcontext():  # it takes many times its size
                if route.body:
                    body = await _body(request, route.limit)
                    given.append(_parsed(body, route.models) if route.models else body)
                return _json(await route.handler(self._observer, *given))

        return handle

    async def _authorize(self, request: web.Request) -> None:
        secret = await asyncio.to_thread(self._token.read)
        if problem := self._token.problem:
            raise Refusal(503, problem.text, problem.cure)
        scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
        matches = secret and hmac.compare_digest(offered.strip().encode(errors="replace"), secret)
        if scheme.lower() != "bearer" or not matches:
            cure = f"send the header Authorization: Bearer TOKEN, with the content of {FILE} in the state folder"
            raise Refusal(401, "writing needs this site's token", cure)

    async def _scrape(self, _: web.Request) -> web.Response:
        return web.Response(body=await self._metrics.text(), headers={"Content-Type": CONTENT_TYPE})


def _bare(host: str) -> str:
    return re.sub(r"^\[(.*)\](:\d*)?$|^([^:]*):\d*$", r"\1\3", host.lower()).removesuffix(".")


async def _body(request: web.Request, limit: int) -> bytes:
    body = bytearray()
    try:
        async with asyncio.timeout(PATIENCE):
            while max(len(body), request.content_length or 0) <= limit:
                if not (chunk := await request.content.readany()):
                    return bytes(body)
                body += chunk
    except (OSError, web.RequestPayloadError):
        raise Refusal(408, "the body did not arrive", f"send all of it within {PATIENCE} s") from None
    raise Refusal(413, f"the body is larger than {limit:,} bytes", "send less at a time")


def _parsed(body: bytes, models: tuple[type[Model], ...]) -> Model:
    """As the first model that fits. If none does, the error is that of the one that comes closest."""
    errors = []
    for model in models:
        try:
            return model.model_validate_json(body)
        except ValidationError as error:
            errors.append(error)
    raise min(errors, key=ValidationError.error_count)


def _refusal(request: web.Request, error: Exception) -> Refusal:
    match error:
        case Refusal():
            return error
        case InputError():
            return Refusal(400, *parted(str(error), "correct that, and send it again"))
        case LedgerError():
            return Refusal(503, *parted(str(error), "check the disk and the state folder"))
        case ValidationError():
            first = error.errors()[0]
            place = quote(".".join(map(str, first["loc"]))) if first["loc"] else "the body"
            return Refusal(400, f"{place}: {first['msg']}", f"send it as {DOCUMENT} describes")
        case web.HTTPException():
            return Refusal(error.status, f"there is no {request.method} {quote(request.path)}", f"see {DOCUMENT}")
    log.error("an admin request failed", path=request.path, exc_info=error)
    return Refusal(500, "an internal error", "report it, with the daemon's log")


def _json(reply: Model, status: int = 200) -> web.Response:
    return web.Response(text=reply.model_dump_json(), status=status, content_type="application/json")


async def _document(_: web.Request) -> web.Response:
    return web.json_response(openapi.document())


def _static(file: Path) -> Callable[[web.Request], Awaitable[web.Response]]:
    content = file.read_bytes()  # now, so that an upgrade on disk cannot serve a new page from an old daemon

    async def handle(_: web.Request) -> web.Response:
        return web.Response(body=content, content_type=PAGE_TYPES[file.suffix], charset="utf-8")

    return handle
