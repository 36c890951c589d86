"""Which weights were asked for: each spec with the options that bear on it. A sweep asks for several."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import UsageError, option
from moransi_cli.options.shared import Options, PipelineOptions, SwmOptions
from moransi_cli.syntax.weights_spec import OBJECT, WeightsSpec, parse_specs

_MAX_SWEEP = 500


@dataclass(frozen=True)
class WeightsSettings:
    """One set of weights, with every default filled in. Most fields are the option of that name."""

    spec: WeightsSpec
    threshold: float
    """From --dist or the spec's dist(); infinite for none."""
    normalize: str
    islands: str
    coincident: str
    expects_coincident: bool
    """The user has said what to do with rows at one location."""
    mindist: float
    snap: float
    wvar: str | None
    distances: str | None
    """The path of supplied distances, if the spec goes by distance."""
    method: str
    detail: bool
    needs_coordinates: bool
    """For the weights themselves, or for --detail, --save-d or `--islands nearest`."""
    suffix: str
    """The last part of generated names."""
    sweep_label: str = ""
    """In a sweep, what tells these weights from the others."""
    has_bands: bool = False
    """Of `correlogram`, whose bands take the place of the threshold."""
    constant: float = 0.0
    """Of `getisord`; it is added to distances."""

    @property
    def uses_distance_units(self) -> bool:
        """A result would change, or be misread, if all distances were stretched alike."""
        spec = self.spec
        has_lengths = self.threshold < math.inf or spec.band or spec.kind == "exp" or self.mindist or self.constant
        return self.needs_coordinates and bool(has_lengths or self.detail or self.has_bands)

    @property
    def spec_with_threshold(self) -> WeightsSpec:
        """The spec with --dist as its own dist(), which is how a sweep shows it."""
        return replace(self.spec, dist=self.threshold) if self.threshold < math.inf else self.spec


def swm_specs(options: SwmOptions) -> list[WeightsSpec]:
    if options.swm is None:
        raise UsageError(
            f"Name the weights with {option('swm')}, as in {option('swm', 'pow 2')}, {option('swm', 'knn 8')} or "
            f"{option('swm', 'queen')}."
        )
    return parse_specs(options.swm)


def weights_settings(specs: Sequence[WeightsSpec], options: Options, diagnostics: Diagnostics) -> list[WeightsSettings]:
    """One for each spec, and for each --dist that applies to it."""
    options = PipelineOptions.of(options)
    _warn_of_unused_options(specs, options, diagnostics)
    specs = _with_objects_numbered(specs)
    sweep = [_settings(spec, threshold, options) for spec in specs for threshold in _thresholds(spec, options)]
    if len(sweep) > _MAX_SWEEP:
        raise UsageError(f"The sweep has {len(sweep):,} sets of weights, and the limit is {_MAX_SWEEP}. Give fewer.")
    return _labelled(sweep) if len(sweep) > 1 else sweep


def _with_objects_numbered(specs: Sequence[WeightsSpec]) -> list[WeightsSpec]:
    """Objects have no names, so several are told apart by their order: `libpysal W 1`, `libpysal W 2`."""
    objects = list(dict.fromkeys(spec for spec in specs if spec.kind == OBJECT))
    if len(objects) < 2:
        return list(specs)
    numbered = {spec: replace(spec, text=f"{spec.text} {number}") for number, spec in enumerate(objects, 1)}
    return [numbered.get(spec, spec) for spec in specs]


def _thresholds(spec: WeightsSpec, options: PipelineOptions) -> Sequence[float]:
    if not spec.takes_threshold:
        return [math.inf]
    if spec.dist:
        return [spec.dist]
    return options.dist or [math.inf]


def _settings(spec: WeightsSpec, threshold: float, options: PipelineOptions) -> WeightsSettings:
    if spec.decays and options.mindist >= threshold:
        raise UsageError(f"{option('mindist')} must be less than {option('dist')}, or no place has a neighbor.")
    if spec.band and spec.band[0] >= threshold:
        raise UsageError(f"The lower end of band() must be less than {option('dist')}, or no place has a neighbor.")
    if spec.order and spec.takes_threshold and threshold == math.inf and not spec.band:
        raise UsageError(
            f"order() needs sparse weights, but {spec.kind} links all places.", f"Add {option('dist')}, or use knn."
        )
    normalize = spec.normalize or options.normalize or spec.default_normalization
    distances = options.distances if spec.by_distance else None
    return WeightsSettings(
        spec=spec,
        threshold=threshold,
        normalize=normalize,
        islands=options.islands or ("error" if normalize == "row" else "keep"),
        coincident=options.coincident,
        expects_coincident="coincident" in options.given() or options.mindist > 0,
        mindist=options.mindist if spec.decays else 0.0,
        snap=options.snap,
        wvar=options.wvar,
        distances=distances,
        method=options.method,
        detail=options.detail,
        needs_coordinates=not distances and bool(spec.by_distance or _measures_anyway(options)),
        suffix=spec.letter,
    )


def _labelled(sweep: Sequence[WeightsSettings]) -> list[WeightsSettings]:
    """Each member of a sweep gets a name in tables, and an ending for its columns: `_k4`, `_b100`, `_p2_100`."""
    labelled, suffixes = [], set[str]()
    for number, settings in enumerate(sweep, start=1):
        spec = replace(settings.spec, dist=None) if settings.threshold == math.inf else settings.spec_with_threshold
        figures = []
        if spec.parameter:
            figures.append(f"{spec.parameter:g}")
        if spec.dist:
            figures.append(f"{spec.dist:.15g}")
        suffix = settings.suffix + re.sub(r"\W", "_", "_".join(figures))
        if suffix in suffixes:
            suffix += f"_{number}"
        suffixes.add(suffix)
        labelled.append(replace(settings, suffix=suffix, sweep_label=spec.full_text))
    return labelled


def _warn_of_unused_options(specs: Sequence[WeightsSpec], options: PipelineOptions, diagnostics: Diagnostics) -> None:
    kinds = " and ".join(dict.fromkeys(spec.kind for spec in specs))
    for flag in _inapplicable_options(specs, options):
        diagnostics.warn(f"{flag} does not apply to {kinds} weights, so it had no effect. Leave it out.")
    for name in _overruled_options(specs, options):
        diagnostics.warn(
            f"{option(name)} had no effect, as the weights spec has its own {name}(). Keep one of the two."
        )
    if "seed" in options.given() and not options.permutations:
        diagnostics.warn(
            f"{option('seed')} had no effect, as nothing is drawn at random.",
            f"Add {option('permutations')}, or leave it out.",
        )
    if options.distances and (options.approx or options.dunit):
        flag = option("approx") if options.approx else option("dunit")
        diagnostics.warn(
            f"{flag} had no effect: {option('distances')} are taken as they are, in their own unit. Leave it out."
        )


def _inapplicable_options(specs: Sequence[WeightsSpec], options: PipelineOptions) -> list[str]:
    """The options that were given, and that none of these kinds of weights can use."""
    by_distance = any(spec.by_distance for spec in specs)
    measures = by_distance or _measures_anyway(options)
    reads_links = any(spec.is_supplied or spec.variables for spec in specs)
    given_and_applies = {
        option("dist"): (_has_finite_dist(options), any(spec.takes_threshold for spec in specs)),
        "dist()": (any(spec.dist not in (None, math.inf) and not spec.takes_threshold for spec in specs), False),
        option("mindist"): (options.mindist, any(spec.decays for spec in specs)),
        option("snap"): (options.snap, any(spec.by_borders and not spec.by_vertex for spec in specs)),
        option("distances"): (options.distances, by_distance),
        option("approx"): (options.approx, measures),
        option("geodesic"): (options.geodesic, measures),
        option("dunit"): (options.dunit, measures),
        option("id"): (options.id, any(not spec.variables for spec in specs) or options.shape or options.save_w),
        option("match"): (options.match, options.shape or options.distances or reads_links),
    }
    return [flag for flag, (given, applies) in given_and_applies.items() if given and not applies]


def _overruled_options(specs: Sequence[WeightsSpec], options: PipelineOptions) -> list[str]:
    """The options for which every spec has another value of its own."""
    overruled = []
    thresholds = [spec.dist for spec in specs if spec.takes_threshold]
    if _has_finite_dist(options) and thresholds and all(own and (own,) != options.dist for own in thresholds):
        overruled.append("dist")
    if options.normalize and all(spec.normalize not in (None, options.normalize) for spec in specs):
        overruled.append("normalize")
    return overruled


def _measures_anyway(options: PipelineOptions) -> bool:
    """Distances are needed whatever the weights."""
    return bool(options.detail or options.save_d or options.islands == "nearest")


def _has_finite_dist(options: PipelineOptions) -> bool:
    return any(threshold < math.inf for threshold in options.dist)
