"""Workers from a batch queue, through dask-jobqueue."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pcg_dask._errors import InputError
from pcg_dask.workflow.plan import Plan


@dataclass(frozen=True)
class JobQueue:
    """A config's `cluster` section."""

    @classmethod
    def from_mapping(cls, section: Mapping[str, Any]) -> JobQueue:
        raise InputError("Batch queues are not supported yet. Start a scheduler and give its address.")

    def check(self, plan: Plan) -> None:
        raise NotImplementedError

    def start(self) -> Any:
        raise NotImplementedError
