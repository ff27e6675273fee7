"""Every bootstrap goes through `Resamples`, which refits the groups and evaluates statistics."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from rocreg._distributions.smooth_errors import Smooth
from rocreg._errors import RocregError
from rocreg._models.base import Group
from rocreg._models.families import family_of
from rocreg._models.fitted import Fitted
from rocreg._models.refits import Draw, JointRefitter, Sampled
from rocreg._resampling.blocks import Blocks
from rocreg._resampling.chunks import CHUNK_VALUES, chunk_sizes
from rocreg._resampling.failures import LEAST_RESAMPLES, report_failures
from rocreg._resampling.schemes import OfRows, ResidualScheme, Scheme, multinomial
from rocreg._support.arguments import MAX_RESAMPLES, entropy, proportion, whole_number, workers
from rocreg._support.parallel import run_tasks
from rocreg._support.progress import activity
from rocreg._support.types import Array, Quantities, Seed

# The refits' errors stay in memory if they have up to this many values (130 MB), and are otherwise
# made again for each table. It sets only speed and memory.
_KEPT_VALUES = 2**23
# An array of this many values is larger than any of a chunk's. It sets only speed.
_PRIMING_VALUES = 16 * CHUNK_VALUES
# Small fits are measured in batches of up to this many resamples. It sets only speed.
_JOINED_RESAMPLES = 100
# A chunk's resamples are drawn from the seed (entropy, chunk). These labels extend that seed, to
# give other draws independent streams.
_SUBJECT_STREAM = 1  # the rows whose covariates a residual scheme averages over
_REFIT_STREAM = 2  # any noise that a model adds to its refits
_BLOCK_STREAM = 3  # the dealing of units into blocks


@dataclass(frozen=True)
class Settings:
    """These are the user's options for a bootstrap, once they have been checked."""

    n_resamples: int
    level: float  # the confidence level of the intervals
    entropy: int  # the seed from which all the random streams derive
    n_jobs: int | None
    progress: bool | None  # None shows a bar only if the work is slow

    @classmethod
    def read(
        cls, n_resamples: object, level: object, rng: Seed, n_jobs: object, progress: bool | None
    ) -> "Settings":
        """Check the arguments of a public call that resamples, and refuse a bad one by its name."""
        return cls(
            whole_number("n_resamples", n_resamples, LEAST_RESAMPLES, MAX_RESAMPLES),
            proportion("confidence_level", level),
            entropy(rng),
            workers(n_jobs),
            None if progress is None else bool(progress),
        )


class Batch(NamedTuple):
    """A batch holds each group's fits in the same resamples.

    If they were asked for, `subjects` has the (batch, n) weights of one group's rows. Where
    `Blocks` are drawn, those are the counts of the blocks instead.
    """

    fits: tuple[Fitted, ...]
    subjects: Array | None = None


# A statistic returns named arrays, each with one entry of its first axis for each fit of the batch.
Statistic = Callable[[Batch], Quantities]


class _Chunk(NamedTuple):
    """A chunk holds the outcome of resamples that were drawn and refitted together."""

    states: list[Array]  # for each group, the (successes, k) fitted numbers
    succeeded: Array  # (resamples,): whether the fits of all the groups succeeded
    failures: list[int]  # how many fits failed in each group
    fits: tuple[Fitted, ...] | None  # with their error distributions, if those are kept


class Resamples:
    """These are the refits of any number of groups, in the same resamples.

    Only their coefficients must be kept: each chunk of resamples has its own random stream, so its
    residuals can be drawn again. Chunks never depend on the workers.

    Two fits of the same rows, each `paired_with` the other's groups and with equal settings, draw
    the same rows in every resample. So a shortcut that changes the draws needs to suit both.
    """

    def __init__(
        self,
        groups: tuple[Group, ...],
        scheme: Scheme,
        settings: Settings,
        *,
        paired_with: tuple[Group, ...] = (),
    ) -> None:
        """Draw all the resamples by the scheme, refit the groups, and report any failures."""
        is_one_step = all(group.refits_in_one_step for group in (*groups, *paired_with))
        n_drawn = sum(len(group.sample) for group in groups)
        if is_one_step and isinstance(scheme, OfRows) and Blocks.would_save_time(scheme):
            scheme = Blocks(scheme, np.random.default_rng([settings.entropy, 0, _BLOCK_STREAM]))
        if isinstance(scheme, Blocks):
            n_drawn = sum(blocks.n_blocks for blocks in scheme.of_groups)
        self.groups = groups
        self.scheme = scheme
        self.settings = settings
        self._chunk_sizes = chunk_sizes(settings.n_resamples, n_drawn, is_one_step=is_one_step)
        self._fit_sizes = [_size_of_refit(group, scheme) for group in groups]
        self._keeps_fits = sum(self._fit_sizes) * settings.n_resamples <= _KEPT_VALUES

        # Until glibc has once freed a larger array, it hands each chunk's arrays back to the system
        # and must fault them in again. This array is never touched, so it costs nothing.
        np.empty(_PRIMING_VALUES)
        with activity("Preparing the bootstrap", self._progress_if_slow):
            refitter = self._refitter(is_paired=bool(paired_with))
        self._chunks: list[_Chunk] = self._run_in_threads(
            partial(self._refit_chunk, refitter),
            len(self._chunk_sizes),
            "Bootstrap",
            settings.progress,
        )
        self.succeeded = np.concatenate([chunk.succeeded for chunk in self._chunks])
        self.n_failed = int((~self.succeeded).sum())
        if self.n_failed:
            failures_by_group = np.sum([chunk.failures for chunk in self._chunks], axis=0)
            report_failures(self.n_failed, settings.n_resamples, groups[failures_by_group.argmax()])

    def __getstate__(self) -> dict[str, Any]:
        """Leave the error distributions out of a pickle, since they can be made again."""
        attributes = {name: value for name, value in vars(self).items() if name != "_joined_fits"}
        return attributes | {"_chunks": [chunk._replace(fits=None) for chunk in self._chunks]}

    # Drawing and refitting.

    def draw(self, index: int) -> list[Draw]:
        """Return each group's resamples in one chunk, row by row. Every call gives the same."""
        return self.scheme.draw(self.groups, self._chunk_sizes[index], self._stream(index))

    def _stream(self, index: int, *labels: int) -> np.random.Generator:
        """Start the random stream of one chunk, or an independent one that the labels name."""
        return np.random.default_rng([self.settings.entropy, index, *labels])

    def _draws_to_fit(self, index: int) -> list[Draw]:
        """Return each group's resamples in chunk `index`, in the form that its refitter takes.

        A chunk is a batch of resamples with its own random stream. Where a large cohort is drawn as
        `Blocks` of rows, the draws count the blocks and not the rows.
        """
        if isinstance(self.scheme, Blocks):
            return self.scheme.draw_blocks(self._chunk_sizes[index], self._stream(index))
        return self.draw(index)

    def _refitter(self, *, is_paired: bool) -> JointRefitter:
        """Tell the model how each group's rows will be drawn, and return its refitting function."""
        units = self.scheme.units_of(self.groups)
        blocks = self.scheme.of_groups if isinstance(self.scheme, Blocks) else None
        sampled = [
            Sampled(units[place], blocks[place] if blocks else None, is_paired)
            for place in range(len(self.groups))
        ]
        return family_of(self.groups[0].options.errors).refitter(self.groups, sampled)

    def _refit_chunk(self, refitter: JointRefitter, index: int) -> _Chunk:
        """Draw and fit one chunk. A resample is kept only if every group's fit succeeds."""
        draws = self._draws_to_fit(index)
        rngs = [self._stream(index, _REFIT_STREAM, place) for place in range(len(draws))]
        states, successes = zip(*refitter(draws, rngs), strict=True)
        succeeded = np.all(successes, axis=0)
        failures = [int((~success).sum()) for success in successes]
        chunk = _Chunk([state[succeeded] for state in states], succeeded, failures, fits=None)
        if self._keeps_fits and succeeded.any():
            return chunk._replace(fits=self._fits_from_draws(chunk, draws))
        return chunk

    def _fits_from_draws(self, chunk: _Chunk, draws: list[Draw]) -> tuple[Fitted, ...]:
        """Return each group's successful refits, with the distributions of their residuals.

        The `chunk` has the fitted parameters of a batch of resamples, and `draws` has their markers
        and counts, from which the residuals come.
        """
        return tuple(
            group.fitted(state, _select_resamples(draw, chunk.succeeded))
            for state, group, draw in zip(chunk.states, self.groups, draws, strict=True)
        )

    # Evaluating statistics.

    def states(self, group: int) -> Array:
        """Return one group's fitted parameters in all the resamples that succeeded, (successes, k).

        `group` is its index among the groups.
        """
        return np.concatenate([chunk.states[group] for chunk in self._chunks])

    def map(self, statistic: Statistic, *, subjects_of: int | None = None) -> Quantities:
        """Return a statistic of every resample that succeeded, stacked along the first axis.

        With `subjects_of`, each `Batch` also has the row weights of the group in that place.
        """

        def evaluate(index: int) -> Quantities | None:
            if (fits := self._fits_of_chunk(index)) is None:
                return None
            subjects = None if subjects_of is None else self._subject_weights(index, subjects_of)
            return statistic(Batch(fits, subjects))

        if subjects_of is None and (batches := self._joined_fits):
            parts = self._evaluate_all(lambda index: statistic(Batch(batches[index])), len(batches))
        else:
            parts = [part for part in self._evaluate_all(evaluate) if part]
        # Popping frees each quantity's parts as soon as they are joined.
        return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}

    def map_fits(self, function: Callable[[tuple[Fitted, ...]], Any]) -> list[Any]:
        """Return a function's value for the groups' refits in each chunk that has any."""

        def evaluate(index: int) -> list[Any]:
            fits = self._fits_of_chunk(index)
            return [] if fits is None else [function(fits)]

        return [value for values in self._evaluate_all(evaluate) for value in values]

    def map_counts(
        self,
        scheme: Scheme,
        statistic: Callable[[int, list[Array]], Array],
        is_enough: Callable[[list[Array]], Array],
        *,
        in_blocks: bool,
    ) -> tuple[Array, Array]:
        """Evaluate a statistic that needs no refit, but only how often each row was drawn.

        The `scheme` draws whole rows or clusters, from the same random streams as the refits. Both
        functions take each group's (batch, n) counts, and the `statistic` first takes the number of
        the chunk. A resample is left out if a group has no row in it, or if `is_enough` rejects it.
        With `in_blocks`, the scheme is the refits' own `Blocks`, and the counts are of those.

        Return the statistic of the resamples that are kept, and the (resamples,) mask of those.
        """

        def evaluate(index: int) -> tuple[Array | None, Array]:
            if in_blocks:
                draws = self._draws_to_fit(index)
            else:
                draws = scheme.draw(self.groups, self._chunk_sizes[index], self._stream(index))
            counts = [draw.counts for draw in draws if draw.counts is not None]
            assert len(counts) == len(draws)  # the scheme draws whole rows
            has_rows = np.all([group_counts.any(axis=1) for group_counts in counts], axis=0)
            is_kept = is_enough(counts) & has_rows
            if not is_kept.any():
                return None, is_kept
            return statistic(index, [group_counts[is_kept] for group_counts in counts]), is_kept

        values_by_chunk, masks = zip(*self._evaluate_all(evaluate), strict=True)
        parts = [values for values in values_by_chunk if values is not None]
        if sum(map(len, parts)) < LEAST_RESAMPLES:
            raise RocregError("Too few resamples hold every factor level. Merge the rare levels.")
        return np.concatenate(parts), np.concatenate(masks)

    def _fits_of_chunk(self, index: int) -> tuple[Fitted, ...] | None:
        """Return each group's refits in a chunk, or None if all its resamples failed.

        If the fits' errors were not kept, the resamples are drawn again to make them.
        """
        chunk = self._chunks[index]
        if not chunk.succeeded.any():
            return None
        return chunk.fits or self._fits_from_draws(chunk, self._draws_to_fit(index))

    def _subject_weights(self, index: int, place: int) -> Array:
        """Return each row's weight in each resample of chunk `index`, for the group at `place`.

        A statistic that averages over the group's people needs these (successes, n) weights. Each
        is the row's count in the resample times its robustness weight ω*. Where a large cohort is
        drawn as `Blocks` of rows, the result is their (successes, blocks) counts.
        """
        group, chunk = self.groups[place], self._chunks[index]
        marker, counts, _ = _select_resamples(self._draws_to_fit(index)[place], chunk.succeeded)
        if isinstance(self.scheme, Blocks):
            assert counts is not None
            return counts
        if counts is not None:
            return counts * group.weights_in(chunk.states[place], marker)
        # A residual scheme holds the covariates fixed, so the rows are drawn on their own.
        rng = self._stream(index, _SUBJECT_STREAM)
        counts = multinomial(len(group.sample), self._chunk_sizes[index], rng)
        return counts[chunk.succeeded] * group.weights

    @cached_property
    def _joined_fits(self) -> list[tuple[Fitted, ...]]:
        """Return the groups' fits in batches of several chunks, or none if that would not help.

        In a large cohort a chunk has one resample, or a few. Fits that are no larger than a table
        of smoothed errors are quicker to measure many at a time.
        """
        chunks_in_batch = _JOINED_RESAMPLES // self._chunk_sizes[0]
        if chunks_in_batch < 2 or not self._keeps_fits or max(self._fit_sizes) > Smooth.size:
            return []
        fits_by_chunk = [fits for fits in self._evaluate_all(self._fits_of_chunk) if fits]
        starts = range(0, len(fits_by_chunk), chunks_in_batch)
        return [_join_chunks(fits_by_chunk[start : start + chunks_in_batch]) for start in starts]

    # Threads and progress bars.

    @property
    def _progress_if_slow(self) -> bool | None:
        """Return the setting that shows a bar only for slow work, unless the user wants none.

        The user's `progress=True` is meant for the refits, and not for every later table.
        """
        return False if self.settings.progress is False else None

    def _evaluate_all(self, task: Callable[[int], Any], n_tasks: int | None = None) -> list[Any]:
        """Return task(0), task(1), ... for a table's intervals, by default one for each chunk."""
        n_tasks = n_tasks or len(self._chunk_sizes)
        return self._run_in_threads(task, n_tasks, "Intervals", self._progress_if_slow)

    def _run_in_threads(
        self, task: Callable[[int], Any], n_tasks: int, label: str, progress: bool | None
    ) -> list[Any]:
        """Return task(0) to task(n_tasks − 1), from threads, which can share the groups' rows."""
        n_jobs = self.settings.n_jobs
        return run_tasks(
            task, range(n_tasks), label=label, n_jobs=n_jobs, progress=progress, threads=True
        )


def _size_of_refit(group: Group, scheme: Scheme) -> int:
    """Return how many values of its errors one resample's fit keeps in memory.

    The rows as they stand serve as a trial resample. It names the rows that it picked if the
    scheme's draws do, since a model may then keep counts of values in place of every residual.

    This decides whether all the resamples' errors are kept, or made again for each table.
    """
    picks = np.arange(len(group.sample))[None] if isinstance(scheme, ResidualScheme) else None
    return group.fitted(group.estimate.state, Draw(group.y[None], group.counts, picks)).size


def _join_chunks(fits_by_chunk: Sequence[Sequence[Fitted]]) -> tuple[Fitted, ...]:
    """Return each group's fits in several chunks as one batch."""
    fits_by_group = zip(*fits_by_chunk, strict=True)
    return tuple(batch.followed_by(later_batches) for batch, *later_batches in fits_by_group)


def _select_resamples(draw: Draw, is_kept: Array) -> Draw:
    """Return those resamples of a draw that a (batch,) mask keeps, without a copy if it is all."""
    if is_kept.all():
        return draw
    counts = None if draw.counts is None else draw.counts[is_kept]
    picks = None if draw.picks is None else draw.picks[is_kept]
    return Draw(draw.marker[is_kept], counts, picks)
