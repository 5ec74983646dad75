"""Which variables a drawing shows, where, in which colour and under which name."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError, unknown_choice
from pcg_dask.results.network import Network, parts_of
from pcg_dask.results.weighted_graph import WeightedGraph
from pcg_dask.views import layout, palette
from pcg_dask.views.annotations import Annotations, as_text, by_variable, groups_and_labels
from pcg_dask.views.display_names import MOST_ALL_NAMED, full_labels, short_labels

Labels: TypeAlias = bool | Iterable[str] | Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Styling:
    """The arrays have an entry for every variable."""

    drawn: np.ndarray
    layout: pd.DataFrame
    groups: pd.Series
    colours: np.ndarray
    # Each group's colour; empty without groups.
    key: dict[str, str]
    # The user's labels or else the names: in full, and shortened for a drawing.
    labels: list[str]
    texts: list[str]
    # The positions of the variables to name, the most connected first.
    named: list[int]
    # Whether a label may be left out for lack of room.
    may_skip: bool

    @property
    def positions(self) -> np.ndarray:
        return self.layout.to_numpy()


def style(
    graph: WeightedGraph,
    labels: Labels = True,
    groups: Annotations | None = None,
    pos: Annotations | None = None,
) -> Styling:
    """Check the user's arguments, and return the styling with defaults for what they leave open."""
    variables, drawn = graph.variables, layout.drawn_by_default(graph)
    membership, renamed = groups_and_labels(groups, variables)
    if _renames(labels, variables):
        renamed, labels = _new_texts(labels, variables), True  # type: ignore[arg-type]
    named = drawn & labels if isinstance(labels, bool) else _listed(labels, variables)
    drawn = drawn | named
    colours, key = _colours(membership, drawn)
    shown = full_labels(variables, renamed)
    return Styling(
        drawn=drawn,
        layout=layout.layout(graph) if pos is None else layout.fixed_layout(pos, variables, drawn),
        groups=membership,
        colours=colours,
        key=key,
        labels=shown,
        texts=short_labels(shown),
        named=[node for node in graph.ranking.tolist() if named[node]],
        may_skip=labels is True and drawn.sum() > MOST_ALL_NAMED,
    )


def resolve_groups(network: Network, groups: Annotations | None) -> Annotations | None:
    """Let "community" stand for the network's communities; a variable on its own is in none."""
    if not (isinstance(groups, str) and groups == "community"):
        return groups
    numbers = parts_of(network).communities
    shared = numbers[numbers.duplicated(keep=False)].sort_values(kind="stable")
    return shared.map("Community {}".format) if len(shared) else None


def plot_labels(variables: pd.Index, labels: Annotations | None) -> pd.Series:
    """Return the short text for each variable, by name: from `labels` if that has one, and else its name."""
    renamed = {} if labels is None else _new_texts(labels, variables)
    return pd.Series(short_labels(full_labels(variables, renamed)), variables)


def _new_texts(labels: Annotations, variables: pd.Index) -> dict[str, str]:
    table = by_variable("labels", labels, variables)
    if table.columns.empty:
        raise InputError("labels has only the variables' names. Add a column 'label'.")
    return as_text(table["label"] if "label" in table else table.iloc[:, 0])


def _renames(labels: Labels, variables: pd.Index) -> bool:
    """Say whether `labels` maps variables to new texts, rather than listing the variables to name."""
    if isinstance(labels, pd.Series):
        return bool(labels.index.isin(variables).any())
    if isinstance(labels, Mapping):
        return all(isinstance(text, str) for text in labels.values()) and bool(labels)
    return isinstance(labels, pd.DataFrame) and "label" in labels


def _listed(labels: Labels, variables: pd.Index) -> np.ndarray:
    if not isinstance(labels, Iterable):
        raise InputError(f"labels must be True, False, names of variables or a mapping, not {labels!r}.")
    wanted = [labels] if isinstance(labels, str) else list(labels)
    for name in wanted:
        if name not in variables:
            raise unknown_choice("variable", name, variables)
    return variables.isin(wanted)


def _colours(membership: pd.Series, drawn: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
    """Colour the largest groups. The choice ignores the edges, so that it is the same in every network."""
    sizes = membership.value_counts(sort=False)
    coloured = sizes.index[np.sort(np.argsort(-sizes.to_numpy(), kind="stable")[: len(palette.GROUPS)])]
    colour_of = dict(zip(coloured, palette.GROUPS, strict=False))
    colours = np.array([colour_of.get(group, palette.UNGROUPED) for group in membership])
    key = {group: colour for group, colour in colour_of.items() if colour in colours[drawn]}
    if colour_of and palette.UNGROUPED in colours[drawn]:
        key["all others" if len(sizes) > len(coloured) else "in no group"] = palette.UNGROUPED
    return colours, key
