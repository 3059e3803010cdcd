"""gRPC channels and servers, with the options that this testbed depends on."""

import socket

import grpc
from grpc_health.v1 import health, health_pb2_grpc

from hflbed.errors import RunError
from hflbed.transport.address import Address
from hflbed.transport.security import Identity, Security
from hflbed.transport.wire.liveness import CALLER_PING, SERVER_PING, ping_options

# What a transfer may have in flight. A server divides a total among its children, since gRPC's own
# tuning would buffer ever more for each. The least is what Linux lets plain TCP have by default.
LEAST_WINDOW_BYTES, MOST_WINDOW_BYTES, ALL_WINDOWS_BYTES = 4 << 20, 16 << 20, 64 << 20

Options = list[tuple[str, int | str]]


def _window_options(nbytes: int) -> Options:
    return [
        ("grpc.http2.bdp_probe", 0),
        ("grpc.http2.lookahead_bytes", min(MOST_WINDOW_BYTES, max(LEAST_WINDOW_BYTES, nbytes))),
        ("grpc.http2.max_frame_size", 2 << 20),
    ]


def dial(
    address: str,
    peer: Identity,
    security: Security,
    liveness_timeout_s: float,
    longest_retry_s: float,
) -> grpc.aio.Channel:
    """Open a channel. Under TLS, only `peer`'s own certificate is accepted at the other end."""
    options: Options = [
        *ping_options(liveness_timeout_s, CALLER_PING),
        ("grpc.enable_channelz", 0),
        *_window_options(MOST_WINDOW_BYTES),
        ("grpc.enable_http_proxy", 0),
        ("grpc.enable_retries", 0),  # retries would keep a copy of what was sent
        ("grpc.use_local_subchannel_pool", 1),
        ("grpc.initial_reconnect_backoff_ms", 100),
        ("grpc.max_reconnect_backoff_ms", int(1000 * longest_retry_s)),
        ("grpc.dns_min_time_between_resolutions_ms", 1000),
    ]
    if not security.certs:
        return grpc.aio.insecure_channel(address, options)
    options.append(("grpc.ssl_target_name_override", peer.dns_name))
    return grpc.aio.secure_channel(address, security.channel_credentials(), options)


def listen(
    address: Address, security: Security, liveness_timeout_s: float, children: int
) -> tuple[grpc.aio.Server, Address]:
    """Bind a server that answers the standard health check. Port 0 takes any free port."""
    security.check(address)
    check_free(address)
    server = grpc.aio.server(
        options=[
            *ping_options(liveness_timeout_s, SERVER_PING),
            ("grpc.enable_channelz", 0),
            ("grpc.so_reuseport", 0),
            *_window_options(ALL_WINDOWS_BYTES // children),
        ]
    )
    health_pb2_grpc.add_HealthServicer_to_server(health.aio.HealthServicer(), server)
    try:
        if security.certs:
            port = server.add_secure_port(str(address), security.server_credentials())
        else:
            port = server.add_insecure_port(str(address))
    except RuntimeError as error:
        raise RunError(f"cannot listen on {address}: {error}") from None
    return server, address._replace(port=port)


def check_free(address: Address) -> None:
    """gRPC hides why a bind failed, and is content with one of a name's several addresses."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        socket.create_server(address, family=family).close()
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise RunError(f"cannot listen on {address}: {cause}") from None
