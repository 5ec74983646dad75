"""What the released formats of a store differ in. No other code looks at a format's number."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Format:
    """What a store holds, and the conventions under which it gives the edges that it always gave."""

    default_rule: str
    # The rule `pfer` also tests each edge, and does not rely on the bound on the frequencies alone.
    pfer_tests_edges: bool = True
    # If not, only those of pairs that are an edge in some fit, and only once the sweep is complete.
    has_all_correlations: bool = True
    has_checksums: bool = True


FORMATS = {
    1: Format("stability", pfer_tests_edges=False, has_all_correlations=False, has_checksums=False),
    2: Format("refined"),
    3: Format("probable"),
}
FORMAT_VERSION = max(FORMATS)


def format_of(attrs: Mapping[str, Any]) -> Format:
    """Return the format of the store or Dataset that has these attributes."""
    return FORMATS[attrs["format_version"]]
