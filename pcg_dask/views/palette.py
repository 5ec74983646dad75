"""Colours from Okabe and Ito's set, which readers with any common colour blindness can tell apart."""

POSITIVE = "#0072b2"
NEGATIVE = "#d55e00"
# A stable edge that the fit on all rows leaves out has no sign.
UNSIGNED = "#555555"
FAINT = "#b4bcc4"
INK = "#1c2733"
SOFT = "#5b6875"
SERIES = (POSITIVE, "#e69f00", "#009e73", "#cc79a7")


def sign_colour(value: float) -> str:
    return POSITIVE if value > 0 else NEGATIVE if value < 0 else UNSIGNED
