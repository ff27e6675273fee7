"""The one resampling mechanism: draw, refit, and evaluate any statistic on the refits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from rocreg._distributions.smooth import Smooth
from rocreg._errors import ORDINARY_CURVE, ConvergenceWarning, RocregError, warn
from rocreg._groups.group import Fitted, Group
from rocreg._resampling.schemes import Draw, Residuals, Scheme, multinomial
from rocreg._resampling.ties import Ties
from rocreg._support.arguments import MAX_RESAMPLES, entropy, proportion, whole_number, workers
from rocreg._support.parallel import run_tasks
from rocreg._support.types import Array, Quantities, Seed

_FEW_ROWS = 12
_SKETCHED_ROWS = 300
_CHUNK_VALUES = 2**17  # rows times resamples refitted at once
_KEPT_VALUES = 2**23  # up to this many (130 MB), the error distributions stay in memory


@dataclass(frozen=True)
class Settings:
    n_resamples: int
    level: float
    entropy: int
    n_jobs: int | None
    progress: bool | None

    @classmethod
    def read(
        cls, n_resamples: object, level: object, rng: Seed, n_jobs: object, progress: bool | None
    ) -> "Settings":
        return cls(
            whole_number("n_resamples", n_resamples, 2, MAX_RESAMPLES),
            proportion("confidence_level", level),
            entropy(rng),
            workers(n_jobs),
            None if progress is None else bool(progress),
        )


class Batch(NamedTuple):
    """Both groups' fits, and a way to get the (batch, n) weights of the diseased rows."""

    fits: tuple[Fitted, ...]
    subjects: Callable[[], Array]


Statistic = Callable[[Batch], Quantities]


class _Chunk(NamedTuple):
    states: list[Array]  # of the resamples that succeeded
    succeeded: Array
    failures: list[int]  # in each group
    fits: tuple[Fitted, ...] | None


class Resamples:
    """Refits of both groups.

    Only their coefficients must be kept: each chunk of resamples has its own random stream, so its
    residuals can be drawn again. Chunks depend on the number of rows alone, not on the workers.
    """

    def __init__(self, groups: tuple[Group, ...], scheme: Scheme, settings: Settings) -> None:
        self.groups, self.scheme, self.settings = groups, scheme, settings
        n_rows, total = sum(len(group.sample) for group in groups), settings.n_resamples
        n_chunks = -(-total // max(1, _CHUNK_VALUES // n_rows))
        step = -(-total // n_chunks)
        self._sizes = [min(step, total - start) for start in range(0, total, step)]
        self._ties = [Ties.of(group) if isinstance(scheme, Residuals) else None for group in groups]
        n_values = sum(
            len(ties.values) if ties else group.estimate.errors.size
            for group, ties in zip(groups, self._ties, strict=True)
        )
        self._keeps = n_values * total <= _KEPT_VALUES
        # Until glibc has once freed a larger block, it hands each chunk's arrays back to the system
        # and must fault them in again. This block is never touched, so it costs nothing.
        np.empty(16 * _CHUNK_VALUES)
        self._chunks: list[_Chunk] = self._run(self._refit, "Bootstrap", settings.progress)
        self.succeeded = np.concatenate([chunk.succeeded for chunk in self._chunks])
        self.n_failed = int((~self.succeeded).sum())
        self._report_failures()

    def __getstate__(self) -> dict[str, Any]:
        chunks = [chunk._replace(fits=None) for chunk in self._chunks]
        return {k: v for k, v in self.__dict__.items() if k != "_sketch"} | {"_chunks": chunks}

    def _report_failures(self) -> None:
        if not self.n_failed:
            return
        total = self.settings.n_resamples
        worst = self.groups[np.sum([chunk.failures for chunk in self._chunks], axis=0).argmax()]
        message = f"{self.n_failed} of {total} resamples could not be fitted. {_cause(worst)}"
        if self.n_failed > min(total / 2, total - 2):
            raise RocregError(f"{message} Too few remain for an interval.")
        warn(f"{message} The intervals rest on the rest.", ConvergenceWarning)

    def _run(self, function: Callable[[int], Any], label: str, progress: bool | None) -> list[Any]:
        chunks = range(len(self._sizes))
        return run_tasks(
            function,
            chunks,
            label=label,
            n_jobs=self.settings.n_jobs,
            progress=progress,
            threads=True,
        )

    def draw(self, index: int) -> list[Draw]:
        rng = np.random.default_rng([self.settings.entropy, index])
        return self.scheme.draw(self.groups, self._sizes[index], rng)

    def _compact(self, index: int) -> list[tuple[Group, Draw]]:
        """Each group with its draw, in the form that is quickest to fit."""
        return [
            (ties.group, ties.counted(draw.picks)) if ties and draw.picks is not None else (g, draw)
            for g, ties, draw in zip(self.groups, self._ties, self.draw(index), strict=True)
        ]

    def _refit(self, index: int) -> _Chunk:
        draws = self._compact(index)
        refits = [group.estimator.refit(d.marker, d.counts, group.state) for group, d in draws]
        succeeded = refits[0][1] & refits[1][1]
        failures = [int((~own).sum()) for _, own in refits]
        chunk = _Chunk([state[succeeded] for state, _ in refits], succeeded, failures, None)
        return (
            chunk._replace(fits=self._fits(chunk, draws))
            if self._keeps and succeeded.any()
            else chunk
        )

    def _fits(self, chunk: _Chunk, draws: list[tuple[Group, Draw]]) -> tuple[Fitted, ...]:
        return tuple(
            group.fitted(state, *_only(draw, chunk.succeeded))
            for state, (group, draw) in zip(chunk.states, draws, strict=True)
        )

    def _subjects(self, index: int) -> Array:
        """Weights for a resample of the diseased rows, covariates and all."""
        diseased, chunk = self.groups[1], self._chunks[index]
        marker, counts = _only(self.draw(index)[1], chunk.succeeded)
        if counts is not None:
            return counts * diseased.robustness(
                diseased.standardised(chunk.states[1], marker), marker
            )
        # A residual scheme holds the covariates fixed, so the rows are drawn on their own.
        rng = np.random.default_rng([self.settings.entropy, index, 1])
        counts = multinomial(len(diseased.sample), self._sizes[index], rng)
        return counts[chunk.succeeded] * diseased.weights

    def states(self, group: int) -> Array:
        return np.concatenate([chunk.states[group] for chunk in self._chunks])

    def _fits_of(self, index: int) -> tuple[Fitted, ...] | None:
        chunk = self._chunks[index]
        if not chunk.succeeded.any():
            return None
        return chunk.fits or self._fits(chunk, self._compact(index))

    def _each(self, function: Callable[[int], Any]) -> list[Any]:
        return self._run(function, "Intervals", False if self.settings.progress is False else None)

    def map(self, statistic: Statistic) -> Quantities:
        """A statistic of every resample that succeeded, stacked along the first axis."""

        def evaluate(index: int) -> Quantities | None:
            fits = self._fits_of(index)
            return statistic(Batch(fits, partial(self._subjects, index))) if fits else None

        parts = [part for part in self._each(evaluate) if part]
        return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}

    @cached_property
    def _sketch(self) -> tuple[Fitted, ...]:
        def sketch(index: int) -> list[Fitted]:
            fits = self._fits_of(index) or ()
            return [group.sketched(fit) for group, fit in zip(self.groups, fits, strict=False)]

        parts = [part for part in self._each(sketch) if part]
        return tuple(
            fits[0]._replace(
                state=self.states(place), errors=Smooth.joined([f.errors for f in fits])
            )
            for place, fits in enumerate(zip(*parts, strict=True))
        )

    @property
    def can_be_sketched(self) -> bool:
        """Whether a sketch is much quicker, and small enough to keep."""
        is_large = all(len(group.y) > _SKETCHED_ROWS for group in self.groups)
        is_small = 2 * Smooth.size * self.settings.n_resamples <= _KEPT_VALUES
        return is_large and is_small and not self.groups[0].kind.is_parametric

    def map_sketched(self, statistic: Statistic) -> Quantities:
        """As `map`, with the errors tabulated on a grid: close enough for the band of a figure."""
        return statistic(Batch(self._sketch, partial(np.empty, 0)))


def _cause(group: Group) -> str:
    """Why a group's resamples fail, and what will work."""
    name, n = group.sample.name, len(group.sample)
    values, counts = np.unique(group.sample.marker, return_counts=True)
    if n < _FEW_ROWS:
        cause = f"The {name} group has only {n} rows, so resamples often repeat a few of them."
    elif group.is_censored:
        cause = f"Only {(group.sides() == 0).sum()} {name} values are measured."
        return f"{cause} Use fewer terms or, without detection_limits: {ORDINARY_CURVE}."
    elif counts.max() > n / 4:
        cause = (
            f"{counts.max()} of the {n} {name} values equal {values[counts.argmax()]:g}, "
            "so resamples often have no scale."
        )
    else:
        return (
            f"In the {name} group they did not converge, had no scale, or had too few different "
            "rows for a term. Lower df or merge rare factor levels."
        )
    if group.counts is not None:
        return f"{cause} {ORDINARY_CURVE}."
    if group.covariates or group.traits.robust:
        return f"{cause} {ORDINARY_CURVE}, with bootstrap(method='calibrated') for its intervals."
    return cause


def _only(draw: Draw, keep: Array) -> tuple[Array, Array | None]:
    """The markers and counts of some resamples."""
    if keep.all():
        return draw.marker, draw.counts
    return draw.marker[keep], None if draw.counts is None else draw.counts[keep]
