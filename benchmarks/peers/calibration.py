"""Find the loosest tolerance at which a solver is accurate enough, and remember it."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from benchmarks.support import duration, note

ACCURACY = 1e-6
# Half decades from 0.1 to 1e-14.
TOLERANCES = tuple(float(f"{10 ** (-k / 2):.1g}") for k in range(2, 29))

_LONGEST_STRIDE = 4
_PRUNING_MARGIN = 1.25
_NEVER_PRUNED_BELOW = 1.0


class Setting(NamedTuple):
    """The outcome of a search. Without a tolerance, none sufficed within `limit` seconds."""

    tolerance: float | None
    seconds: float | None
    limit: float
    timed_out: bool = False

    def __str__(self) -> str:
        if self.tolerance is not None:
            return f"{duration(self.seconds)} at {self.tolerance:.0e}"
        return f"> {duration(self.limit)}" if self.timed_out else "not reached"


Trial = Callable[[float, float], tuple[float, float]]
"""Given a tolerance and a time limit: the objective's gap and the seconds, or a TimeoutError."""


def loosest_sufficient(trial: Trial, limit: float = math.inf, first: float = TOLERANCES[0]) -> Setting:
    """Tighten the tolerance until the gap is within ACCURACY, then loosen it while that holds."""
    rung, failed = TOLERANCES.index(first), -1
    while True:
        try:
            gap, seconds = trial(TOLERANCES[rung], limit)
        except TimeoutError:
            return Setting(None, None, limit, timed_out=True)
        if gap <= ACCURACY:
            break
        if rung == len(TOLERANCES) - 1:
            return Setting(None, None, limit)
        # A gap falls at most like the square of a tolerance, which is tenfold a rung.
        stride = max(1, int(min(math.log10(gap / ACCURACY), _LONGEST_STRIDE)))
        failed, rung = rung, min(rung + stride, len(TOLERANCES) - 1)
    while rung - 1 > failed:
        try:
            gap, looser_seconds = trial(TOLERANCES[rung - 1], limit)
        except TimeoutError:
            break
        if gap > ACCURACY:
            break
        rung, seconds = rung - 1, looser_seconds
    return Setting(TOLERANCES[rung], seconds, limit)


def calibrate(trials: dict[str, Trial], limit: float, cache: Path, alike: bool = False) -> dict[str, Setting]:
    """Search for each rival's setting in turn, dropping one that is clearly slower than the best so far.

    The keys of `trials` must name the problem and the peer's version, since they also key the cache.
    If their tolerances are `alike` in meaning, a search starts one rung looser than the last one ended.
    """
    known = json.loads(cache.read_text()) if cache.exists() else {}
    settings, first = {}, TOLERANCES[0]
    for key, trial in trials.items():
        setting = Setting(**known[key]) if key in known else None
        if setting is None or (setting.timed_out and setting.limit < limit):
            setting = loosest_sufficient(trial, limit, first)
            note(f"Calibrated {key}: {setting}")
            known[key] = setting._asdict()
            cache.parent.mkdir(parents=True, exist_ok=True)
            cache.write_text(json.dumps(known, indent=1))
        if setting.tolerance is not None:
            limit = min(limit, max(_PRUNING_MARGIN * setting.seconds, _NEVER_PRUNED_BELOW))
            if alike:
                first = TOLERANCES[max(TOLERANCES.index(setting.tolerance) - 1, 0)]
        settings[key] = setting
    return settings
