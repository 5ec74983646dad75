"""The options that say how the values of a table are prepared. Light: the command line imports it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pcg_dask._checks import non_negative, number, one_of, share, texts, whole, wrong
from pcg_dask._errors import InputError
from pcg_dask._messages import Message, Remedy
from pcg_dask._options import Option
from pcg_dask._wording import listing
from pcg_dask.io.input_options import InputOptions

if TYPE_CHECKING:
    from pcg_dask.correlation.correlation_kind import CorrelationKind

# The kinds of correlation, each imported when it is first used.
KINDS = {
    "pearson": "pcg_dask.correlation.pearson:Pearson",
    "spearman": "pcg_dask.correlation.spearman:Spearman",
    "polychoric": "pcg_dask.correlation.polychoric:Polychoric",
    "robust": "pcg_dask.correlation.robust:Robust",
}
ONE_TOTAL = ("*",)
# Past this many variables, the model that takes out factors has no edges: their effect shrinks as 1/p.
MOST_MODELLED = 400


def _count_or_auto(name: str, value: object) -> int | str:
    try:
        return "auto" if isinstance(value, str) and value == "auto" else whole(0)(name, value)
    except InputError:
        raise wrong(name, value, "a whole number or 'auto'") from None


def _patterns(name: str, value: object) -> tuple[str, ...] | None:
    return tuple(part.strip() for entry in texts(name, value) for part in entry.split(",")) or None


@dataclass(frozen=True, kw_only=True)
class TableOptions(InputOptions):
    missing: Annotated[
        Literal["error", "listwise", "pairwise", "em"],
        Option(
            "With missing values: refuse, keep the complete rows, correlate each pair on the rows it has, or "
            "estimate by likelihood from all values.",
            methods={
                "listwise": "Missing values were handled by listwise deletion.",
                "pairwise": "Missing values were handled by pairwise deletion.",
                "em": "Missing values were handled within each resample by the EM algorithm for a Gaussian "
                "(Dempster, Laird and Rubin, 1977), with a ridge in its regressions.",
            },
        ),
    ] = "error"
    max_missing: Annotated[
        float | None,
        Option(
            "Leave out the columns in which more than this share of the values is missing.",
            number(lambda x: 0 <= x < 1, "of at least 0 and below 1, such as 0.3"),
            "X",
            methods="Variables were left out if more than a share of {:g} of their values was missing.",
            in_fingerprint=True,
        ),
    ] = None
    min_prevalence: Annotated[
        float | None,
        Option(
            "Keep only the columns that are not zero in at least this share of the rows.",
            share,
            "X",
            methods="Variables were kept if they were present in at least a share of {:g} of the samples.",
            in_fingerprint=True,
        ),
    ] = None
    transform: Annotated[
        Literal["none", "log", "rank", "clr", "log-ratios", "difference", "log-returns"],
        Option(
            "Take natural logarithms, rank-Gaussian scores, centred log-ratios, or each row's change from "
            "the one before, in the values or their logarithms. With log-ratios, the table already holds clr's "
            "values; that is detected if every row sums to 0.",
            methods={
                "log": "The data were log-transformed.",
                "rank": "The data were transformed to normal scores by rank within each resample.",
                "clr": "The data were transformed to centred log-ratios.",
                "log-ratios": "The data were given as centred log-ratios.",
                "difference": "The data were the differences between consecutive rows of a series.",
                "log-returns": "The data were the log returns between consecutive rows of a series.",
            },
        ),
    ] = "none"
    pseudocount: Annotated[
        float | None,
        Option(
            "Added before logarithms are taken. By default 1 for clr on counts with zeros, otherwise 0.",
            non_negative,
            "X",
            methods="A pseudocount of {:g} was added before taking logarithms.",
            in_fingerprint=True,
        ),
    ] = None
    # Under clr this is always recorded. A store without it is from before totals were estimated.
    totals: Annotated[
        Iterable[str] | None,
        Option(
            "clr: the columns that match each of these patterns have a total of their own, and so do the rest.",
            _patterns,
            "A*,B*",
            methods="",
            repeatable=True,
        ),
    ] = None
    measurements: Annotated[
        Iterable[str] | None,
        Option(
            "clr: the columns that match these patterns are in no total. Those that are positive and "
            "skewed are log-transformed.",
            _patterns,
            "A*,B*",
            methods="",
            repeatable=True,
        ),
    ] = None
    most_variable: Annotated[
        int | None,
        Option(
            "Keep this many columns: those of highest variance, after any transform but rank.",
            whole(2),
            methods="At most {} variables were kept: those of highest variance.",
            in_fingerprint=True,
        ),
    ] = None
    prewhiten: Annotated[
        int | Literal["auto"],
        Option(
            "Regress each variable on this many of its own earlier rows. With auto, the BIC chooses how many.",
            _count_or_auto,
            "N|auto",
            methods="Each variable was prewhitened by an autoregression of order {}, fitted within each "
            "resample (Haugh, 1976).",
        ),
    ] = 0
    correlation: Annotated[
        Literal[*KINDS],  # type: ignore[valid-type]
        Option(
            "With polychoric, a column of at most 7 distinct whole numbers is a normal variable cut into levels. "
            "With robust, rows are scaled to one length, so that extreme ones count no more than others.",
            one_of(KINDS),
            methods="",
        ),
    ] = "pearson"
    factors: Annotated[
        int | Literal["auto"],
        Option(
            "Take out this many unmeasured common causes. With auto, as many as a sparse network cannot explain.",
            _count_or_auto,
            "N|auto",
            methods="",
        ),
    ] = 0

    @property
    def kind(self) -> "CorrelationKind":
        return resolve_name(KINDS[self.correlation])()

    @property
    def keeps_gaps(self) -> bool:
        return self.missing in ("pairwise", "em")

    @property
    def takes_changes(self) -> bool:
        return self.transform in ("difference", "log-returns")

    @property
    def is_compositional(self) -> bool:
        return self.transform in ("clr", "log-ratios")

    @property
    def takes_logs(self) -> bool:
        return self.transform in ("log", "clr", "log-returns")

    def sentences(self, p: int = 0) -> Iterator[str]:
        """State the options for a methods section. How factors are taken out depends on the p variables."""
        yield from super().sentences()
        yield from filter(None, [self.kind.sentence])
        if self.factors:
            how = (
                "maximum likelihood factor analysis (three alternating steps)"
                if p > MOST_MODELLED
                else "alternating between their loadings and a sparse regression model of the rest, in the "
                "latent-variable model of Chandrasekaran, Parrilo and Willsky (2012)"
            )
            yield f"Unmeasured common factors ({self.factors}) were taken out within each resample, by {how}."
        if self.totals is not None:
            each = (
                f" in each block of variables ({listing(self.totals, 20)})"
                if self.totals != ONE_TOTAL
                else ""
            )
            yield (
                f"A sample's total{each} was treated as an unmeasured common cause, and taken out within each "
                "resample under a sparse working model."
            )
        if self.measurements is not None:
            yield (
                f"The measurements {listing(self.measurements, 20)} were in no total, and were log-transformed "
                "where they were positive and skewed."
            )

    def needing_samples(self) -> list[str]:
        own = TableOptions.declared().keys() - InputOptions.declared().keys() - {"factors"}
        return [*super().needing_samples(), *(name for name in self.changed() if name in own)]

    def allows(self, **changes: Any) -> bool:
        """Whether these options would still go together after some changes."""
        return replace(self, **changes)._conflict() is None

    def _check_together(self) -> None:
        super()._check_together()
        if conflict := self._conflict():
            raise InputError(conflict)

    def _conflict(self) -> Message | None:
        if self.pseudocount is not None and not self.takes_logs:
            advice = "needs {}, 'clr' or 'log-returns'."
            return Message("needs_logs", "pseudocount", advice, Remedy(transform="log"))
        if (self.totals or self.measurements) and not self.is_compositional:
            given = "totals" if self.totals else "measurements"
            return Message("needs_clr", given, "needs {} or 'log-ratios'.", Remedy(transform="clr"))
        return self.kind.conflict(self)
