"""Colours from Okabe and Ito's set, which readers with any common colour blindness can tell apart."""

POSITIVE = "#0072b2"
NEGATIVE = "#d55e00"
# A stable edge that the fit on all rows leaves out has no sign.
UNSIGNED = "#555555"
FAINT = "#b4bcc4"
BLANK = "#e4e7ea"
INK = "#1c2733"
SOFT = "#5b6875"
SERIES = (POSITIVE, "#e69f00", "#009e73", "#cc79a7")
# For groups of variables: Paul Tol's light set, then dark ones of his muted set.
GROUPS = (
    *("#eedd88", "#44bb99", "#ffaabb", "#99ddff", "#ee8866", "#bbcc33", "#77aadd"),
    *("#aa4499", "#117733", "#332288", "#882255", "#999933"),
)
UNGROUPED = "#e9ecef"
SURE_OPACITY, DOUBTFUL_OPACITY = 0.95, 0.27


def sign_colour(value: float) -> str:
    return POSITIVE if value > 0 else NEGATIVE if value < 0 else UNSIGNED
