"""HTML from templates. Everything put into them is escaped, so names and paths stay text."""

from __future__ import annotations

import base64
from functools import cache
from typing import Any

from pcg_dask._wording import plural, printable
from pcg_dask.views.palette import sign_colour


@cache
def _environment() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pcg_dask.views"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"plural": plural, "printable": printable, "sign_colour": sign_colour}
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def data_url(kind: str, content: bytes) -> str:
    """Return a data URL, which embeds a file in a page."""
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
