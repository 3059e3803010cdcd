"""Colours that the page and the figures share, after Okabe and Ito's colour-blind-safe set."""

PHASE_COLOURS = {
    "download": "#56b4e9",
    "queued": "#cc79a7",
    "compute": "#0072b2",
    "upload": "#e69f00",
    "wait": "#e2e6eb",
    "backbone": "#009e73",
    "other": "#98a2ae",
}
CRITICAL_COLOUR = "#c1272d"

_GROUP_COLOURS = (
    "#5d6773",
    "#e69f00",
    "#0072b2",
    "#009e73",
    "#cc79a7",
    "#d55e00",
    "#56b4e9",
    "#6a3d9a",
    "#8c6d31",
    "#111111",
)


def group_colour(index: int) -> str:
    """Return a policy's colour. The baseline is grey."""
    return _GROUP_COLOURS[index % len(_GROUP_COLOURS)]
