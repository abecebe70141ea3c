"""Listens for browsers: in plain HTTP on loopback, and with TLS anywhere else."""

import asyncio
import errno
import ipaddress
import os
import socket
import ssl
import sys
import webbrowser
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread
from urllib.parse import urlsplit

import ifaddr
import uvicorn
from markupsafe import escape

from labctl import Client, LabError
from labd.platform.addresses import own_folder
from labd.protocol import limits
from labd.protocol.web import WEB_PORT, web_link
from labweb.app import Reach, create_app

_PORTS_TRIED = 20
_LARGEST_GREETING_BYTES = 4096


@dataclass(frozen=True)
class Options:
    """With no `port`, it takes the first free one from the usual. A server that `is_shared` has no token of its own."""

    host: str = "127.0.0.1"
    port: int | None = None
    url: str | None = None
    certificate: Path | None = None
    private_key: Path | None = None
    is_shared: bool = False
    opens_browser: bool = True

    def __post_init__(self) -> None:
        try:
            ipaddress.ip_address(self.host)
        except ValueError:
            raise LabError(f"'{self.host}' is no IP address. Give --host one such as 0.0.0.0, for all.") from None
        if self.url and not (urlsplit(self.url).scheme == "https" and urlsplit(self.url).hostname):
            raise LabError("A token must not cross a network in the clear. Give --url an address with https://.")
        if self.private_key and not self.certificate:
            raise LabError("A private key needs its certificate. Add --certificate.")


def network_address() -> str:
    """Return this computer's IPv4 address on the local network. A home router's is likelier than a container's."""
    found = [ipaddress.IPv4Address(one.ip) for adapter in ifaddr.get_adapters() for one in adapter.ips if one.is_IPv4]
    usable = [str(one) for one in found if not (one.is_loopback or one.is_link_local)]
    if not usable:
        raise LabError("This computer is on no network. Connect it to the one that the phone is on.")
    return min(usable, key=lambda address: (not address.startswith("192.168."), not address.startswith("10.")))


def _bind(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for candidate in range(WEB_PORT, WEB_PORT + _PORTS_TRIED) if port is None else [port]:
        try:
            return socket.create_server((host, candidate), family=family)
        except OSError as error:
            problem = f"Cannot listen on port {candidate} of {host}: {os.strerror(error.errno or 0)}."
            if error.errno != errno.EADDRINUSE:
                raise LabError(f"{problem} Give another --host or --port.") from None
    raise LabError(f"Port {candidate} of {host} is in use. Give another --port.")


def _url(scheme: str, host: str, listener: socket.socket) -> str:
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"


class _SecondServer(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The first server has the signals, and this one ends with it."""
        yield


class _Site:
    def __init__(self, address: str, options: Options, listener: socket.socket) -> None:
        self.reach = Reach(options.url, open_to_network=self._open_to_network)
        self._app = create_app(address, self.reach, options.url)
        self._listener = listener
        self._second: asyncio.Task[None] | None = None
        host = ipaddress.ip_address(options.host)
        shown = options.host
        if host.is_unspecified:
            shown = "127.0.0.1"
            # The network may come later.
            with suppress(LabError):
                shown = network_address()
        certificate = options.certificate or (None if host.is_loopback else self._own_certificate(shown))
        self._config = self._configure(certificate, options.private_key)
        self.url = options.url or _url("https" if certificate else "http", shown, listener)
        if not host.is_loopback:
            self.reach.url = self.url

    def _own_certificate(self, address: str) -> Path:
        # Not at the top: on loopback, nothing needs the cryptography.
        from labweb.certificates import own_certificate

        path, self.reach.fingerprint = own_certificate(own_folder(), address)
        return path

    def _configure(self, certificate: Path | None, private_key: Path | None = None) -> uvicorn.Config:
        config = uvicorn.Config(
            self._app,
            ssl_certfile=certificate,
            ssl_keyfile=private_key,
            # A link's token would stand in that log.
            access_log=False,
            log_level="warning",
            lifespan="off",
            proxy_headers=False,
            server_header=False,
            ws_max_size=_LARGEST_GREETING_BYTES,
            timeout_graceful_shutdown=2,
        )
        try:
            config.load()
        except (ssl.SSLError, FileNotFoundError):
            raise LabError(f"{certificate} is no certificate with its key. Give PEM files of both.") from None
        return config

    async def _open_to_network(self) -> None:
        address = network_address()
        listener = _bind(address, self._listener.getsockname()[1])
        server = _SecondServer(self._configure(self._own_certificate(address)))
        self._second = asyncio.create_task(server.serve([listener]))
        self.reach.url = _url("https", address, listener)

    async def run(self) -> None:
        await uvicorn.Server(self._config).serve([self._listener])


@contextmanager
def _own_token(address: str) -> Iterator[str]:
    """Yield a token of whoever runs the server. It ends with the server, as do those that were made with it."""
    with Client(address, patience_s=5) as client:
        token = client.create_token(hours=limits.TOKEN_HOURS, label="labd web")
        try:
            yield str(token.secret)
        finally:
            with suppress(LabError):
                client.revoke_token(token.id)


@contextmanager
def _opened_in_browser(link: str) -> Iterator[None]:
    """Open the link by way of a private file, since every user can read the browser's command line."""
    # A browser in a sandbox, as Ubuntu's is, sees neither /tmp nor hidden folders.
    with TemporaryDirectory(prefix="labd-web-", dir=Path.home() if Path("/snap").is_dir() else None) as folder:
        page = Path(folder, "open.html")
        page.write_text(f'<!doctype html><meta http-equiv="refresh" content="0;url={escape(link)}"><title>labd</title>')
        Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()
        yield


def serve(address: str, options: Options) -> None:
    """Serve the browser client for the daemon at that ZeroMQ address, until SIGINT or SIGTERM."""
    with ExitStack() as cleanup:
        site = _Site(address, options, cleanup.enter_context(_bind(options.host, options.port)))
        if options.is_shared:
            print(site.url, flush=True)
            print("Each person needs a link from `labctl token create`.", file=sys.stderr)
        else:
            site.reach.owner_token = cleanup.enter_context(_own_token(address))
            link = web_link(site.url, site.reach.owner_token)
            print(link, flush=True)
            print(
                "Open that link in a browser. It acts as you, so keep it to yourself. Ctrl-C ends it.", file=sys.stderr
            )
            if options.opens_browser:
                cleanup.enter_context(_opened_in_browser(link))
        if site.reach.fingerprint:
            print(f"The certificate is self-signed. Its SHA-256 is {site.reach.fingerprint}.", file=sys.stderr)
        with suppress(KeyboardInterrupt):
            asyncio.run(site.run())
