"""Names as they are shown to a reader."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from itertools import takewhile

from pcg_dask._wording import printable

# Up to this many variables, all are drawn and named; beyond, those with edges, and the hubs.
MOST_ALL_NAMED = 60


def label(name: object, longest: int = 24) -> str:
    """Shorten a long name in the middle, since names often differ only at their ends."""
    text = printable(name)
    return text if len(text) <= longest else f"{text[: longest - 10]}…{text[-9:]}"


def full_labels(variables: Iterable[str], renamed: Mapping[str, str]) -> list[str]:
    """Return each variable's label, or its name if it has none. A shared label gets the name in brackets."""
    labels = {name: renamed.get(name, name) for name in variables}
    uses = Counter(labels.values())
    return [
        printable(text if uses[text] == 1 or text == name else f"{text} ({name})")
        for name, text in labels.items()
    ]


def short_labels(names: Iterable[object], longest: int = 24) -> list[str]:
    """Shorten names as `label` does. Any that would become the same keep the part in which they differ."""
    texts = [printable(name) for name in names]
    alike = defaultdict(list)
    for text in texts:
        alike[label(text, longest)].append(text)
    short = {}
    for shortened, group in alike.items():
        shared = takewhile(lambda chars: len(set(chars)) == 1, zip(*group, strict=False))
        differs = max(len(list(shared)) - 3, 7)
        for text in group:
            is_plain = len(group) == 1 or text == shortened
            short[text] = (
                shortened if is_plain else f"{text[:7]}…{text[differs : differs + longest - 14]}…{text[-5:]}"
            )
    uses = Counter(short.values())
    return [short[text] if uses[short[text]] == 1 else text for text in texts]


def store_name(location: str) -> str:
    """Return a store's base name: pages get passed on, and the rest may hold an account or a token."""
    if "://" in location:
        location = re.sub(r"://[^/]*@", "://", location.partition("?")[0])
    return printable(re.split(r"[/\\]", location.rstrip("/\\"))[-1])
