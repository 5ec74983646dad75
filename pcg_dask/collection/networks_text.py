"""Many networks in words: their warnings, a short summary, and a paragraph for a methods section."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

import pandas as pd

from pcg_dask._messages import Message
from pcg_dask._wording import listing, plural, quote, span
from pcg_dask.collection.stored_networks import StoredNetworks
from pcg_dask.inference.across_subjects import MOST_PRIOR_DEGREES

# The population's network has the pairs with at most this q-value; that of windows, those with this share.
LEVEL = 0.05
SHARE = 0.5
_SHOWN = 5


def gathered_warnings(stored: StoredNetworks) -> Iterator[Message]:
    """Yield the warnings about the whole, and then each kind that any network gave, with its first text."""
    root, records = stored.root, stored.records
    if not root["complete"]:
        problem = f"This is a partial result: {len(records):,} of {len(root['labels']):,} networks are done."
        yield Message("partial", problem, "If the run is not still going, run it again to finish it.")
    if left_out := [label for label in root["labels"] if label in root["left_out"]]:
        reasons = " ".join(f"{quote(label)}: {root['left_out'][label]}" for label in left_out[:_SHOWN])
        more = f" Also {listing(left_out[_SHOWN:], 50)}." if left_out[_SHOWN:] else ""
        yield Message(
            "networks_left_out", f"Left out {len(left_out):,} of {len(root['labels']):,}. {reasons}{more}"
        )
    if others := sorted(root["groups"].keys() - set(root["labels"])):
        problem = (
            f"The store also keeps the sweeps of {listing(others)}, which are not in this input or result."
        )
        yield Message("other_networks", problem, "Give their rows too to include them.")
    common = set.intersection(*(set(record["variables"]) for record in records.values()))
    if lacking := [name for name in stored.variables if name not in common]:
        problem = (
            f"Only some networks have {listing(lacking)}. A pair's mean is over those that have it, and its "
            "weight is given different variables in different networks."
        )
        yield Message("different_variables", problem, "Choose the same columns for all.")
    kinds: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for label, record in records.items():
        for code, text in record["warnings"]:
            # Without a code, texts are of one kind if they differ only in their names and numbers.
            kinds[code, "" if code else re.sub(r"'[^']*'|[\d.,]+", "", text)].setdefault(label, text)
    for (code, _), texts in kinds.items():
        (label, text), *rest = texts.items()
        also = f" and {plural(len(rest), 'other network')}" if rest else ""
        yield Message(code, f"In {quote(label)}{also}: {text}")


def population_edges(stored: StoredNetworks, edges: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of `edges` that the summary and the figure show."""
    return edges[edges["share"] >= SHARE if stored.are_windows else edges["q_value"] <= LEVEL]


def headline(stored: StoredNetworks) -> str:
    return f"{plural(len(stored.records), 'network')} among {len(stored.variables):,} variables"


def division(stored: StoredNetworks) -> str:
    """Say what has a network, to follow "for"."""
    how = stored.root["how"]
    if stored.are_windows:
        return f"each window of {how['window']:,} rows, moved by {how['step']:,}"
    if "by" in how:
        return "each label of the rows" if how["by"] is None else f"each value of {quote(how['by'])}"
    return "each table"


def finding(stored: StoredNetworks, edges: pd.DataFrame) -> str:
    count = plural(len(population_edges(stored, edges)), "edge")
    if stored.are_windows:
        return f"{count} in at least half of the windows"
    if len(stored.records) == 1:
        return "One network gives no test of the population"
    return f"{count} in the population (q-value at most {LEVEL})"


def summary(stored: StoredNetworks, edges: pd.DataFrame, sizes: Iterable[int]) -> str:
    """State the networks' number and `sizes`, and the population's strongest edges."""
    rule = next(iter(stored.records.values()))["rule"]
    lines = [f"{headline(stored)}, one for {division(stored)}, with {span(sizes)} edges (rule {rule})"]
    if not stored.root["complete"]:
        lines[0] = f"Partial result: {lines[0]}"
    if stored.root["left_out"]:
        lines.append(f"Left out: {listing(stored.root['left_out'])}")
    lines.append(finding(stored, edges))
    if len(top := population_edges(stored, edges).head(_SHOWN)):
        lines.append(as_text(top))
    return "\n".join(lines)


def as_text(pairs: pd.DataFrame) -> str:
    """Lay out some rows of a table of tests."""
    shown = pairs.dropna(axis=1, how="all").drop(columns="p_value", errors="ignore")
    shown = shown.assign(
        **{name: shown[name].map(quote).str[1:-1] for name in ("source", "target", "term") if name in shown}
    )
    formats = dict.fromkeys(["estimate", "ci_lower", "ci_upper"], "{:+#.3g}".format)
    return shown.to_string(
        index=False, formatters=formats | {"q_value": "{:.2g}".format, "share": "{:.2f}".format}
    )  # type: ignore[arg-type]


def methods_paragraph(stored: StoredNetworks, edges: pd.DataFrame, first: str) -> str:
    """State how the rows were divided and the networks combined. `first` is the first network's own paragraph."""
    records, left_out = stored.records, stored.root["left_out"]
    sentences = [
        f"A network was estimated for {division(stored)}: {plural(len(records), 'network')}, of "
        f"{span(record['n_samples'] for record in records.values())} samples each."
    ]
    if left_out:
        sentences.append(
            f"Another {len(left_out):,} could not be fitted and were left out ({listing(left_out, 20)})."
        )
    sentences.append(
        "Every step, from preprocessing to the grid of penalties and the selection, used that network's rows "
        f"alone. The first, {quote(stored.labels[0])}, shows the procedure. {first}"
    )
    count = len(population_edges(stored, edges))
    if stored.are_windows:
        sentences.append("Windows of one series are not independent, so no test was made across them.")
    elif len(records) > 1:
        sentences.append(
            "Each pair's unpenalised partial correlation, whether selected or not, was averaged over the networks "
            "with equal weights. Treating the networks as independent units, each mean was tested against zero "
            f"by a moderated t test (Smyth, 2004) with at most {MOST_PRIOR_DEGREES:g} prior degrees of freedom. "
            "A pair with p at most 0.05 was tested again by its partial correlations given its variables' "
            "neighbours in the population, and kept the larger p-value and the span of both intervals. "
            f"Of {edges['p_value'].count():,} pairs, {count:,} had a q-value of at most {LEVEL} (Benjamini and "
            "Hochberg, 1995)."
        )
    if not stored.root["complete"]:
        sentences.append("The run was unfinished, so this result is partial.")
    return " ".join(sentences)
