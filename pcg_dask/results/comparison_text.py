"""A comparison in words: its finding, its printed summary and its methods paragraph."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pcg_dask._wording import in_a_sentence, plural, quote
from pcg_dask.workflow.planning.recorded import scheme_of, spec_of

if TYPE_CHECKING:
    from pcg_dask.results.comparison import Comparison

LEVEL = 0.05
_SHOWN = 5


def finding(result: Comparison) -> str:
    """Say whether the groups differ, which ones, and which is the more strongly connected."""
    significant = result.pairwise[result.pairwise["adjusted_p_value"] <= LEVEL]
    apart, stronger = [], []
    for row in significant.itertuples():
        first, second = quote(row.first_group), quote(row.second_group)
        adjusted = "adjusted p" if len(result.groups) > 2 else "p"
        p_value = f"({adjusted} = {row.adjusted_p_value:.3g})"
        if row.test == "structure":
            apart.append(f"between {first} and {second} {p_value}")
        else:
            more, less = (first, second) if row.statistic > 0 else (second, first)
            stronger.append(f"{more} is more strongly connected than {less} {p_value}")
    structure, strength = result.tests["p_value"]
    return " ".join(
        [
            f"The networks differ in structure {in_a_sentence(apart)}."
            if apart
            else f"No difference in structure was found (p = {structure:.3g}).",
            f"Overall, {in_a_sentence(stronger)}."
            if stronger
            else f"No group was found to be more strongly connected (p = {strength:.3g}).",
        ]
    )


def summary(result: Comparison) -> str:
    first, *others = (f"{quote(label)} ({n:,} samples)" for label, n in result.groups["n_samples"].items())
    structure, strength = result.tests.itertuples()
    edges, nodes = result.edges.head(_SHOWN), result.nodes[result.nodes["q_value"] <= LEVEL]
    edge_rows = {
        f"{quote(edge.source)} -- {quote(edge.target)}{_groups_of(edge)}": edge for edge in edges.itertuples()
    }
    node_rows = {
        f"{quote(node.Index)}, {node.measure.replace('_', ' ')}{_groups_of(node)}": node
        for node in nodes.head(_SHOWN).itertuples()
    }
    return "\n".join(
        [
            f"Comparison of {first} with {in_a_sentence(others)}: {plural(len(result.null), 'permutation')}, "
            f"rho = {result.rho:.4g}, c = {result.c:.4g}",
            f"Largest edge difference  {structure.statistic:6.3f}  p = {structure.p_value:.3g}",
            f"Overall strength         {strength.statistic:6.3f}  p = {strength.p_value:.3g}",
            finding(result),
            f"{plural(differing_edges(result), 'edge')} with q <= {LEVEL:g}; the largest differences:",
            *_lines(edge_rows),
            f"{plural(nodes.index.nunique(), 'variable')} with q <= {LEVEL:g} for a difference in centrality",
            *_lines(node_rows),
        ]
    )


def _groups_of(row: Any) -> str:
    return f", {quote(row.first_group)} and {quote(row.second_group)}" if hasattr(row, "first_group") else ""


def _lines(rows: dict[str, Any]) -> list[str]:
    return [
        f"  {label:{max(map(len, rows))}}  {row.first:+.3f} against {row.second:+.3f}  q = {row.q_value:.2g}"
        for label, row in rows.items()
    ]


def differing_edges(result: Comparison) -> int:
    """Count the pairs of variables whose edge differs between some two groups."""
    return len(result.edges.loc[result.edges["q_value"] <= LEVEL, ["source", "target"]].drop_duplicates())


def methods_paragraph(result: Comparison) -> str:
    sweep, spec = result.sweep, spec_of(result.sweep)
    groups = in_a_sentence(f"{quote(label)} (n = {n})" for label, n in result.groups["n_samples"].items())
    structure, strength = result.tests.itertuples()
    sentences = [
        f"The networks of {sweep.sizes['row']} variables in the groups {groups} were estimated "
        "with the partial correlation graphical lasso (Carter, Rossell and Smith, 2024), at "
        f"rho = {result.rho:.4g} and c = {result.c:.4g} in each and to a stationarity tolerance of {spec.tol:g}, "
        f"using pcg-dask {sweep.attrs['package_version']}.",
        "Following the network comparison test (van Borkulo et al., 2023), they were estimated again under "
        f"{scheme_of(sweep).describe()} (seed {spec.seed}); each observed or permuted group is one resample.",
        *spec.sentences(sweep.sizes["row"]),
    ]
    if len(result.groups) > 2:
        sentences.append(
            "Each overall statistic was the largest between any two groups, scaled for their sizes, and the "
            "pairwise p-values were adjusted by the max-T method (Westfall and Young, 1993)."
        )
    variables = result.nodes.index[result.nodes["q_value"] <= LEVEL].nunique()
    sentences += [
        f"The largest difference of an edge was {structure.statistic:.3f} (p = {structure.p_value:.3g}), and "
        f"overall strength differed by {strength.statistic:.3f} beyond its mean under permutation "
        f"(p = {strength.p_value:.3g}).",
        finding(result),
        f"At a false discovery rate of {LEVEL:g}, estimated from the permutations (Tusher, Tibshirani and "
        f"Chu, 2001), {plural(differing_edges(result), 'edge')} differed, and {plural(variables, 'variable')} "
        "differed in strength, expected influence or bridge strength.",
    ]
    return " ".join([*sentences, *result.warnings])
