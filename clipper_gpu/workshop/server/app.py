"""The workshop's HTTP server."""

import errno
import ipaddress
import socket

import uvicorn

from clipper_gpu.kernels.errors import ClipperError, warn
from clipper_gpu.model.values import whole_number
from clipper_gpu.workshop.server.origin_guard import Guard
from clipper_gpu.workshop.server.routes import Routes
from clipper_gpu.workshop.session.session import Session

TILE_SERVER = "https://tile.openstreetmap.org"


def listen(host: str, port: int) -> socket.socket:
    """Take the port, before any slow work. Port 0 is any that is free."""
    port = whole_number(port, "--port", most=65_535)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise ClipperError(
                f"Port {port} is in use, perhaps by another workshop. Stop that, or choose another "
                "with --port. With --port 0, a free one is found."
            ) from error
        raise ClipperError(
            f"Cannot listen on {host}, port {port}: {error}. Give --host an address of this "
            "machine, or choose another --port."
        ) from error
    # Connections inherit this. Without it, each small answer would wait 40 ms for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class Server:
    """Serves one session on a socket from `listen`."""

    def __init__(
        self, session: Session, listener: socket.socket, host: str, *, tiles: bool = False
    ) -> None:
        address, port = listener.getsockname()[:2]
        names, bound = [host, address], ipaddress.ip_address(address)
        if not bound.is_loopback:
            warn(
                f"The workshop has no login. Whoever can reach port {port} of this machine can "
                "see the city, change the plan and sign it off."
            )
        if bound.is_unspecified:
            host, names = "localhost", [socket.gethostname()]
        self.url = f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
        self.routes = Routes(session, f"{TILE_SERVER}/{{z}}/{{x}}/{{y}}.png" if tiles else None)
        config = uvicorn.Config(
            Guard(self.routes.app, names, TILE_SERVER if tiles else ""),
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            timeout_graceful_shutdown=5,
        )
        self._listener, self._uvicorn = listener, uvicorn.Server(config)

    def run(self) -> None:
        """Serve until `stop` is called or Ctrl-C is pressed."""
        try:
            self._uvicorn.run([self._listener])
        finally:
            self.routes.close()

    def stop(self) -> None:
        self._uvicorn.should_exit = True
