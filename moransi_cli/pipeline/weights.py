"""Building the weights of a sample from its inputs, under the rules for islands and coincident places."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints, Sparse
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, counted, either, first_few, hint, option, with_hints
from moransi_cli.geometry.neighbors import NeighborSearch
from moransi_cli.geometry.places import Places, Surface
from moransi_cli.pipeline.weights_settings import WeightsSettings
from moransi_cli.results import DetailKeys, WeightsKeys
from moransi_cli.runtime.task_runner import Runner
from moransi_cli.weights import supplied_distances
from moransi_cli.weights.decay import Decay
from moransi_cli.weights.distance_summary import summarize_distances
from moransi_cli.weights.distance_weights import DistanceWeightsBuilder
from moransi_cli.weights.higher_order import higher_order
from moransi_cli.weights.protocol import Weights
from moransi_cli.weights.sparse import SparseWeights, link_matrix, raw_links, sparse_weights

MIN_ROWS = 4
"""The variance of Moran's I under randomization divides by n - 3."""
PANEL_HINT = f"for a panel {option('by')}" + hint(f" (in estat also {option('within')})")
NO_VARIANCE = (
    "Moran's I has no variance here, so there is no test. This happens when every place is an equal neighbor of every "
    f"other: set a threshold with {option('dist')}, or use a smaller one or a smaller K."
)
_NO_LINKS = f"No place has a neighbor, so there is no test. Use a larger {option('dist')} or other weights."
_UNDERFLOW = (
    "The weights are too small to compute with: the decay is too steep for distances in this unit. "
    "Use a smaller decay, or row normalization."
)


@dataclass(frozen=True)
class WeightsInputs:
    """All that one sample's weights are built from. It holds no table, so it can go to another machine."""

    settings: WeightsSettings
    places: Places | None
    matrix: Sparse
    """Supplied weights or, under a spec that goes by distance, supplied distances. None with neither."""
    column_factors: Floats
    """From --wvar; ones without it."""
    rows: Ints
    """A row of the table for each place, for messages."""
    diagonal: Floats | None = None
    """The supplied weights of places on themselves, which `matrix` lacks; 0 where there is none."""

    @property
    def n(self) -> int:
        return len(self.column_factors)

    @property
    def surface(self) -> Surface:
        return self.places.surface if self.places else supplied_distances.SUPPLIED_SURFACE

    def take(self, kept: Ints) -> "WeightsInputs":
        """The inputs of some of the places."""
        if len(kept) == self.n:
            return self
        places = None if self.places is None else self.places.take(kept)
        matrix = None if self.matrix is None else self.matrix[kept][:, kept]
        diagonal = None if self.diagonal is None else self.diagonal[kept]
        return WeightsInputs(self.settings, places, matrix, self.column_factors[kept], self.rows[kept], diagonal)

    def decay(self) -> Decay:
        """The raw weight as a function of distance. Under `bin` it is flat."""
        settings, spec, surface = self.settings, self.settings.spec, self.surface
        parameter = spec.parameter or 1.0
        power = parameter if spec.is_power else 0.0
        rate = parameter if spec.kind == "exp" else 0.0
        ignored, cutoff = -1.0, surface.below(settings.threshold)
        is_infinite_at_zero = not (settings.mindist or settings.constant)
        if power and (is_infinite_at_zero or settings.coincident == "skip"):
            ignored = surface.zero
        if spec.band:
            ignored, cutoff = surface.above(spec.band[0]), min(cutoff, surface.above(spec.band[1]))
        return Decay(power, rate, cutoff, settings.mindist, settings.constant, ignored)


@dataclass(frozen=True)
class SampleWeights:
    """The weights of a sample, once its islands are dealt with."""

    weights: Weights
    kept: Ints
    """The sample's places that are left once any islands are dropped."""
    inputs: WeightsInputs
    """Of those places."""
    n_islands: int

    def weights_keys(self) -> WeightsKeys:
        """To be read after the computation, during which the tree may have given way to direct sums."""
        handling = self.inputs.settings.islands if self.n_islands else None
        return WeightsKeys(method=self.weights.method, N_islands=self.n_islands, islands=handling)


@dataclass(eq=False)
class PlacesError(MoransiError):
    """Some places of a sample stand in the way. Samples that share the places have other rows, so those come later."""

    cause: str
    places: Ints
    hint: str
    threshold: float = 0.0
    """The smallest --dist that leaves no island, or 0 if none helps."""

    def __post_init__(self) -> None:
        super().__init__(self.cause)

    def message(self, first_rows: Ints, threshold_elsewhere: float = 0.0) -> str:
        advice = f"{self.hint}."
        if self.threshold:
            threshold = f"{max(self.threshold, threshold_elsewhere):.12g}"
            advice = either(self.hint, f"{option('dist', threshold)}, the smallest that leaves none")
        return with_hints(f"{self.cause} ({listed_rows(first_rows[self.places])}).", advice)


def build_weights(inputs: WeightsInputs, runner: Runner, diagnostics: Diagnostics) -> SampleWeights:
    return build_joint_weights([inputs], runner, diagnostics)[0]


def build_joint_weights(
    all_inputs: Sequence[WeightsInputs], runner: Runner, diagnostics: Diagnostics, is_block: bool = False
) -> list[SampleWeights]:
    """Several sets of weights on one common sample, from which an island under any of them may be dropped.

    A block of a larger sample may be small. If it loses all its places, it has no weights.
    """
    n = all_inputs[0].n
    kept = np.arange(n)
    while True:
        if not is_block:
            require_rows(len(kept), before_dropping=n)
        inputs_left = [inputs.take(kept) for inputs in all_inputs]
        last_pass = [Diagnostics() for _ in all_inputs]
        candidates = []
        for inputs, messages in zip(inputs_left, last_pass, strict=True):
            _refuse_coincident_places(inputs, kept)
            candidates.append(_stored_or_builder(inputs, runner, messages))
        dropped = np.zeros(len(kept), dtype=np.bool_)
        for inputs, candidate in zip(inputs_left, candidates, strict=True):
            if inputs.settings.islands == "drop":
                dropped |= candidate.islands
        # A place whose only neighbors were islands becomes one itself, so the search is repeated.
        kept = kept[~dropped]
        if not dropped.any() or (is_block and not len(kept)):
            break
    if len(kept) < n:
        diagnostics.note(f"Dropped {counted(n - len(kept), 'place')} with no neighbor.")
    if not len(kept):
        return []

    built = []
    for inputs, candidate, messages in zip(inputs_left, candidates, last_pass, strict=True):
        islands = kept[candidate.islands]
        _report_islands(inputs, islands, runner, diagnostics)
        diagnostics.add_similar(messages.messages)
        weights: Weights
        if len(islands) and inputs.settings.islands == "nearest":
            weights = _with_islands_linked(inputs, candidate.islands, runner, diagnostics)
            _refuse_remaining_islands(kept[weights.islands])
        elif isinstance(candidate, DistanceWeightsBuilder):
            weights = candidate.weights(inputs.settings.normalize == "row", inputs.settings.method)
        else:
            weights = candidate
        built.append(SampleWeights(weights, kept, inputs, n_islands=len(islands) + n - len(kept)))
    return built


def _stored_or_builder(
    inputs: WeightsInputs, runner: Runner, diagnostics: Diagnostics
) -> SparseWeights | DistanceWeightsBuilder:
    """Both know their islands. The builder has not yet spent a pass over the distances."""
    spec = inputs.settings.spec
    if spec.takes_threshold and inputs.places and not spec.order:
        return DistanceWeightsBuilder(inputs.places, inputs.decay(), inputs.column_factors, runner)
    links = _stored_links(inputs, runner, diagnostics)
    return sparse_weights(links, inputs.column_factors, inputs.settings.normalize == "row")


def _stored_links(inputs: WeightsInputs, runner: Runner, diagnostics: Diagnostics) -> Sparse:
    links, order = _first_order_links(inputs, runner, diagnostics), inputs.settings.spec.order
    return higher_order(links, order) if order else links


def _first_order_links(inputs: WeightsInputs, runner: Runner, diagnostics: Diagnostics) -> Sparse:
    spec = inputs.settings.spec
    if not spec.by_distance:
        return inputs.matrix
    if spec.kind == "knn":
        return _nearest_neighbors(inputs, runner, diagnostics)
    return supplied_distances.decayed(
        _linked_distances(inputs, runner), inputs.decay(), inputs.settings.normalize == "row"
    )


def _linked_distances(inputs: WeightsInputs, runner: Runner) -> Sparse:
    """The distances of the pairs that the threshold and any band admit."""
    decay, everyone = inputs.decay(), np.arange(inputs.n)
    if inputs.places:
        starts, ends, apart = NeighborSearch(inputs.places, everyone).within(
            everyone, np.full(inputs.n, decay.cutoff), runner
        )
        distances = link_matrix(inputs.n, starts, ends, apart)
    else:
        distances = inputs.matrix
    return supplied_distances.links_where(distances, decay.log_weights(distances.data) > -np.inf, distances.data)


def _nearest_neighbors(inputs: WeightsInputs, runner: Runner, diagnostics: Diagnostics) -> Sparse:
    spec, n = inputs.settings.spec, inputs.n
    k = int(spec.parameter or 0)
    if k >= n:
        raise MoransiError(f"{spec.text} needs more places than the sample's {n:,}. Use a smaller K.")
    if inputs.places:
        starts, ends = NeighborSearch(inputs.places, np.arange(n)).k_nearest(k, runner)
        links = raw_links(n, starts, ends, np.ones(len(starts)))
        counts = np.bincount(starts)
    else:
        links = supplied_distances.k_nearest(inputs.matrix, k)
        counts = np.diff(links.indptr)
    note_ties(int((counts > k).sum()), k, diagnostics)
    n_short = int((counts < k).sum())
    if n_short:
        diagnostics.warn(
            f"{option('distances')} lists fewer than K = {k} other places for {counted(n_short, 'place')}, so only "
            "the listed ones are neighbors. Use a smaller K, or list more distances.",
            topic="fewer than K",
        )
    return links


def note_ties(n_tied: int, k: int, diagnostics: Diagnostics) -> None:
    if n_tied:
        diagnostics.note(
            f"Distances tie at {counted(n_tied, 'place')}; all ties are kept, which gives more than K = {k} neighbors "
            "there."
        )


def _refuse_coincident_places(inputs: WeightsInputs, kept: Ints) -> None:
    spec = inputs.settings.spec
    if not spec.decays or spec.band or inputs.settings.coincident == "skip" or inputs.decay().ignored < 0:
        return
    coincident = (
        inputs.places.coincident() if inputs.places else supplied_distances.kth_distances(inputs.matrix, 1) == 0
    )
    if coincident.any():
        raise PlacesError(
            f"{counted(int(coincident.sum()), 'place')} share a location with another, which makes their weight "
            "infinite",
            kept[coincident],
            f"Use {option('coincident', 'skip')} to give such pairs no weight, {option('coincident', 'mean')} to make "
            f"them one place, {option('mindist', 'D')} to count shorter distances as D, or {PANEL_HINT}",
        )


def _report_islands(inputs: WeightsInputs, islands: Ints, runner: Runner, diagnostics: Diagnostics) -> None:
    if not len(islands) or inputs.settings.islands == "nearest":
        return
    settings, count = inputs.settings, counted(len(islands), "place")
    if settings.islands != "error":
        diagnostics.note(f"Kept {count} with no neighbor under {settings.spec.text}; see {option('islands')}.")
        return
    cause = f"{count} of {inputs.n:,} {'has' if len(islands) == 1 else 'have'} no neighbor"
    if not inputs.column_factors.all():
        cause += f" with {option('wvar')} above zero"
    threshold = threshold_without_islands(inputs, runner) if settings.spec.takes_threshold else None
    raise PlacesError(
        cause,
        islands,
        f"Use {option('islands', 'keep')}, {option('islands', 'drop')} or {option('islands', 'nearest')}",
        threshold or 0.0,
    )


def _with_islands_linked(
    inputs: WeightsInputs, is_island: Bools, runner: Runner, diagnostics: Diagnostics
) -> SparseWeights:
    """`--islands nearest`: each island and its nearest place become neighbors.

    The link has the weight that the spec gives at that distance, or else the smallest weight of any other link.
    """
    from moransi_cli.weights.island_links import nearest_as_listed, nearest_on_the_map, with_mutual_links

    spec, by_row, decay = inputs.settings.spec, inputs.settings.normalize == "row", inputs.decay()
    # Under a power, a place at the same location would have an infinite weight.
    beyond, is_candidate = min(decay.ignored, inputs.surface.zero), inputs.column_factors > 0
    if inputs.places:
        added = nearest_on_the_map(inputs.places, is_island, is_candidate, beyond, runner.silently())
    else:
        added = nearest_as_listed(inputs.matrix, is_island, is_candidate, beyond)
    pairs = sorted(zip(inputs.rows[supplied_distances.link_starts(added)], inputs.rows[added.indices], strict=True))
    listed = first_few((f"{island + 1} and {nearest + 1}" for island, nearest in pairs), 10)
    diagnostics.note(f"Linked {counted(int(is_island.sum()), 'island')} to the nearest place: rows {listed}.")

    if spec.decays and not spec.order:
        distances = with_mutual_links(_linked_distances(inputs, runner.silently()), added)
        links = supplied_distances.decayed(distances, decay._replace(ignored=-1.0, cutoff=math.inf), by_row)
    else:
        links = sparse_weights(_stored_links(inputs, runner.silently(), Diagnostics()), None, by_row=False).matrix
        added.data[:] = links.data.min() if links.nnz else 1.0
        links = with_mutual_links(links, added)
    return sparse_weights(links, inputs.column_factors, by_row)


def _refuse_remaining_islands(islands: Ints) -> None:
    if len(islands):
        cause = f"No nearest place is known for {counted(len(islands), 'island')}"
        raise PlacesError(
            cause,
            islands,
            f"Give the coordinates or distances, or use {option('islands', 'keep')} or {option('islands', 'drop')}",
        )


def threshold_without_islands(inputs: WeightsInputs, runner: Runner) -> float | None:
    """Rounded up to six digits, so that it works when typed back. None where no threshold decides."""
    spec, decay = inputs.settings.spec, inputs.decay()
    if not spec.by_distance or spec.band or spec.order:
        return None
    if inputs.places:
        nearest = DistanceWeightsBuilder(inputs.places, decay, inputs.column_factors, runner).nearest
    else:
        matrix = inputs.matrix
        can_weigh = (matrix.data > decay.ignored) & (inputs.column_factors[matrix.indices] > 0)
        nearest = supplied_distances.kth_distances(supplied_distances.links_where(matrix, can_weigh, matrix.data), 1)
    farthest = nearest.max(keepdims=True)
    threshold = float((farthest + 2 * inputs.surface.slack(farthest))[0])
    return float(Context(6, ROUND_CEILING).create_decimal(threshold)) if 0 < threshold < math.inf else None


def distance_keys(inputs: WeightsInputs, runner: Runner) -> DetailKeys:
    """The summary of --detail; empty without it."""
    if not inputs.settings.detail:
        return DetailKeys()
    if inputs.places:
        located = inputs.places.take(np.flatnonzero(~np.isnan(inputs.places.xyz).any(axis=0)))
        n, mean, sd, smallest, largest = summarize_distances(located, inputs.settings.method, runner)
    else:
        n, mean, sd, smallest, largest = supplied_distances.summarize_supplied(inputs.matrix)
    return DetailKeys(dist_n=n, dist_mean=mean, dist_sd=sd, dist_min=smallest, dist_max=largest)


def why_no_test(sample_weights: SampleWeights) -> str:
    """Why Moran's I has no variance under these weights."""
    weights = sample_weights.weights
    if not weights.sums.vanish:
        return NO_VARIANCE
    return _NO_LINKS if sample_weights.n_islands >= weights.n else _UNDERFLOW


def require_rows(count: int, before_dropping: int = 0, variable: str = "each variable") -> None:
    if count >= MIN_ROWS:
        return
    if before_dropping > count:
        cause = f"once islands are dropped. Try a larger {option('dist')}"
    else:
        advice = f". Check {option('if_')}, {option('in_')}, {option('by')} and the missing values"
        cause = f"with a place and a value of {variable}{hint(advice)}"
    raise MoransiError(f"It takes at least {MIN_ROWS} rows, and the sample has {count} {cause}.")


def listed_rows(rows: Ints) -> str:
    """For messages, in which rows count from 1: `rows 3, 8, 21`."""
    return f"{'row' if len(rows) == 1 else 'rows'} {first_few(np.sort(rows) + 1)}"
