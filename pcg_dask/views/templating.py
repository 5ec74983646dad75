"""HTML from templates. Everything put into them is escaped, so names and paths stay text."""

from __future__ import annotations

import base64
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import jinja2


@cache
def _environment() -> jinja2.Environment:
    import jinja2

    return jinja2.Environment(
        loader=jinja2.PackageLoader("pcg_dask.views"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def data_address(kind: str, content: bytes) -> str:
    """Return an address that holds a file, so that a page needs no other."""
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
