"""Checks on an association and shares that come from outside the package."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from hflbed.errors import InputError
from hflbed.scheduling.instance import Floats, Indexes, Instance
from hflbed.scheduling.model import UNSELECTED

# What float32 or a numerical solver may add to a sum that is meant to be 1.
_SUM_TOLERANCE = 1e-6


def checked_association(instance: Instance, values: Any) -> Indexes:
    """A reachable edge's index, or None, for each client; at least one client takes part."""
    association = np.full(instance.clients, UNSELECTED, dtype=np.intp)
    for client, edge in enumerate(_one_per_client(instance, "association", values)):
        if edge is None:
            continue
        if not is_whole(edge) or not 0 <= edge < instance.edges:
            raise InputError(
                f"association[{client}] is {edge!r:.40}, "
                f"not an edge index from 0 to {instance.edges - 1}"
            )
        if instance.upload_s[client, edge] == np.inf:
            raise InputError(f"client {client} is on edge {edge}, which is out of its reach")
        association[client] = edge
    if (association == UNSELECTED).all():
        raise InputError("the association gives no client an edge")
    return association


def checked_shares(instance: Instance, association: Indexes, values: Any) -> Floats:
    """A positive share for each selected client, with each edge's sum at most 1."""
    shares = np.zeros(instance.clients)
    selected = association != UNSELECTED
    for client, share in enumerate(_one_per_client(instance, "shares", values)):
        if not selected[client]:
            if share is not None and not (is_number(share) and share == 0):
                raise InputError(f"client {client} has a share but no edge")
        elif is_number(share) and 0 < share <= 1 + _SUM_TOLERANCE:
            shares[client] = share
        else:
            raise InputError(
                f"shares[{client}] is {share!r:.40}, not a number above 0 and at most 1"
            )
    sums = np.bincount(association[selected], shares[selected])
    if sums.max() > 1 + _SUM_TOLERANCE:
        raise InputError(f"the shares on edge {sums.argmax()} sum to {sums.max():.7g}, above 1")
    shares[selected] /= np.maximum(sums, 1)[association[selected]]
    return shares


def is_whole(value: object) -> bool:
    """An integer of Python or NumPy, and not a truth value."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_number(value: object) -> bool:
    """A real number of Python or NumPy, and not a truth value."""
    return isinstance(value, Real) and not isinstance(value, bool)


def _one_per_client(instance: Instance, name: str, values: Any) -> list[Any]:
    entries = values.tolist() if isinstance(values, np.ndarray) else values
    if not isinstance(entries, list | tuple | range):
        raise InputError(f"{name} must be a list with an entry for each client, not {values!r:.40}")
    if len(entries) != instance.clients:
        raise InputError(f"{name} has {len(entries)} entries for {instance.clients} clients")
    return list(entries)
