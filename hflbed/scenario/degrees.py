"""Turns latitudes and longitudes into metres east and north of the first edge."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hflbed.scenario.errors import SettingError
from hflbed.scenario.nodes import Client, Edge
from hflbed.scenario.values import leaves

FARTHEST_M = 500_000.0  # a flat map is 0.1% short there

_RADIUS_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_990_14e-3  # WGS 84


def in_metres(edges: Sequence[Edge], clients: Sequence[Client]) -> tuple[list[Edge], list[Client]]:
    origin = next((node.position_deg for node in (*edges, *clients) if node.position_deg), None)
    if origin is None:
        return list(edges), list(clients)
    return (
        [edge.model_copy(update=_moved(edge, origin, "edges", i)) for i, edge in enumerate(edges)],
        [one.model_copy(update=_moved(one, origin, "clients", i)) for i, one in enumerate(clients)],
    )


def _moved(
    node: Edge | Client, origin: tuple[float, float], tier: str, index: int
) -> dict[str, object]:
    if node.position_deg is None:
        fixed = any(isinstance(point, tuple) for point in leaves(node.position_m))
        if fixed or getattr(node, "waypoints", None):
            raise SettingError(
                (tier, index, "position_m" if fixed else "waypoints"),
                "is in metres, but other nodes are in degrees, and the two share no origin",
            )
        return {}
    away = _from_earths_centre(*node.position_deg) - _from_earths_centre(*origin)
    if (distance_m := float(np.linalg.norm(away))) > FARTHEST_M:
        raise SettingError(
            (tier, index, "position_deg"),
            f"lies {distance_m / 1000:,.0f} km from the first edge, and the limit is "
            f"{FARTHEST_M / 1000:.0f}; is it [latitude, longitude], with its signs?",
        )
    north, east = map(math.radians, origin)
    outward = math.cos(east) * away[0] + math.sin(east) * away[1]
    x = math.cos(east) * away[1] - math.sin(east) * away[0]
    y = math.cos(north) * away[2] - math.sin(north) * outward
    # Millimetres, so that hosts whose sines differ in the last digit agree.
    return {"position_m": (round(float(x), 3), round(float(y), 3)), "position_deg": None}


def _from_earths_centre(latitude: float, longitude: float) -> NDArray[np.float64]:
    north, east = math.radians(latitude), math.radians(longitude)
    normal_m = _RADIUS_M / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(north) ** 2)
    ring_m, height_m = normal_m * math.cos(north), normal_m * math.sin(north)
    return np.array(
        [ring_m * math.cos(east), ring_m * math.sin(east), height_m * (1 - _ECCENTRICITY_SQUARED)]
    )
