"""The options that the pipeline reads, in the groups in which commands take them."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import cast

from moransi_cli.options.declaring import (
    Choice,
    Declared,
    Flag,
    Number,
    Option,
    Path,
    Section,
    Text,
    Texts,
    Whole,
    Words,
    argument,
)
from moransi_cli.syntax.weights_objects import (
    GivenLags,
    GivenWeights,
    Specs,
    is_pair,
    lagged_varlist,
    one_spec,
    sweep_of_specs,
)
from moransi_cli.syntax.weights_spec import (
    NORMALIZATIONS,
    LaggedVarlist,
    WeightsSpec,
    parse_specs,
    parse_thresholds,
)
from moransi_cli.syntax.words import Spelling, as_words

_TITLES = ("Weights", "Places", "Sample", "Statistics", "p-values", "Output", "Writing", "Reading FILE", "Running")
SECTIONS = WEIGHTS, PLACES, SAMPLE, STATISTICS, TEST, OUTPUT, FILES, READING, RUNNING = tuple(map(Section, _TITLES))


def _marks(given: object) -> tuple[str, ...]:
    """Quotes hold a mark with spaces together. A comma may be a decimal mark, so it parts nothing."""
    marks = re.findall(r"""'([^']*)'|"([^"]*)"|(\S+)""", given) if isinstance(given, str) else as_words(given)
    return tuple(map("".join, marks))


class TableOptions(Declared):
    table: Path = FILES.path(
        "Save the results as a table for a paper. The extension chooses the format: .docx, .rtf, .xlsx, .tex, .html, "
        ".md or .csv."
    )
    digits: Whole[int | None] = OUTPUT.whole(
        "N", "The number of decimals in --table. Default: 3, or more where a standard error would be shown as 0.", 0, 15
    )


class Options(TableOptions):
    """What every command takes."""

    if_: Text = SAMPLE.text("EXP", "Use only the rows where this Stata expression is true.")
    in_: Text = SAMPLE.text("RANGE", "Use only these rows, such as 1/100, or -10/l for the last ten.")
    sheet: Text = READING.text("NAME", "The sheet of an Excel workbook, by name or number.")
    encoding: Text = READING.text(
        "NAME", "The encoding of the text, such as utf-8, cp1252 or cp932. Default: detected."
    )
    delimiter: Text = READING.text("CHAR", "The character between the cells of a text file. Default: detected.")
    decimal: Text = READING.text("CHAR", "The decimal mark: point or comma. Default: detected.")
    header_row: Whole[int | None] = READING.whole(
        "N", "The number of the line that holds the variable names, or 0 if there is none. Default: detected.", 0, 10**9
    )
    missing: Option[str | float | Iterable[str | float] | None, tuple[str, ...]] = READING.value(
        "LIST", 'Text and numeric codes that stand for a missing value, such as ".. -9999".', _marks, ()
    )
    layer: Text = READING.text("NAME", "The layer to read, if a GIS file has several.")
    strict: Flag = RUNNING.flag("Treat every warning as an error, and stop before anything is written.")
    threads: Whole[int | None] = RUNNING.whole(
        "N", "The number of threads. Default: one for each processor core.", 1, 4096
    )
    scheduler: Text = RUNNING.text("ADDRESS", "Run on a Dask cluster. Give the address of its scheduler.")
    progress: Option[Callable[[float], None] | None, Callable[[float], None] | None] = Option(
        "",
        "",
        "A function that is called from time to time with the share of the work that is done, from 0 to 1.",
        lambda f: f,
    )

    typed_condition = cast("str | None", None)
    """No option: a script's own `if` and `in`, for the table for a paper. The command gets them only as a column."""

    @classmethod
    def spellings(cls) -> list[Spelling]:
        """How a pasted line may name each option. FILE is open by the time that the line is read."""
        return [
            Spelling(name, option.shortest, option.metavar is None, option.section != READING.title)
            for name, option in cls.declared().items()
            if option.section
        ]


class PlaceOptions(Options):
    id: Text = WEIGHTS.text("VAR", "The ID variable that matches the rows to a weights file or to --shape.")
    shape_id: Text = WEIGHTS.text(
        "VAR", "The variable of --shape that holds the same IDs as --id. Default: found by its values."
    )
    match: Text = WEIGHTS.choice(
        ("id", "position"),
        "Match the rows to a weights file or to --shape by ID or by row order. Default: chosen from the IDs that the "
        "files have.",
    )
    coincident: Choice = WEIGHTS.choice(
        ("error", "skip", "mean"),
        "What to do with rows at the same location. Under pow their weight is infinite: error stops, and skip gives "
        "such pairs no weight. mean merges the rows into one place with their mean.",
        "error",
    )
    lat: Text = PLACES.text("VAR", "The variable with the latitude in degrees. Default: found by its name.")
    lon: Text = PLACES.text("VAR", "The variable with the longitude in degrees. Default: found by its name.")
    x: Text = PLACES.text("VAR", "The variable with the planar (projected) x coordinate. Distances are in its unit.")
    y: Text = PLACES.text("VAR", "The variable with the planar y coordinate.")
    dunit: Text = PLACES.choice(
        ("km", "mi"), "The unit of all distances. Default: km, or the unit of a projected layer."
    )
    approx: Flag = PLACES.flag("Measure great-circle distances on a sphere, and not on the WGS84 ellipsoid.", "app")
    geodesic: Flag = PLACES.flag(
        "For a projected layer, measure distances on the WGS84 ellipsoid, and not in the plane."
    )
    dms: Flag = PLACES.flag("Read the coordinates as degrees, minutes and seconds.")
    shape: Path = PLACES.path("Take the polygons or points from this GIS layer or Stata _shp.dta file.")
    distances: Path = PLACES.path("Take distances or travel times from this file, in place of coordinates.")
    method: Choice = RUNNING.choice(
        ("auto", "direct", "tree"),
        "How distance weights are summed. direct takes every pair of places. tree interpolates distant pairs, which "
        "is faster for large data.",
        "auto",
    )


class IslandOptions(Options):
    islands: Text = WEIGHTS.choice(
        ("error", "keep", "drop", "nearest"),
        "What to do with islands, which are places with no neighbor. nearest links each to its nearest place. "
        "Default: error if the weights are row-standardized, and otherwise keep.",
    )


class NeighborOptions(IslandOptions, PlaceOptions):
    dist: Option[float | str | Iterable[float] | None, tuple[float, ...]] = WEIGHTS.value(
        "D",
        "The distance threshold: only places closer than this are neighbors. A period (.) means no limit. A list such "
        'as "100(100)300" gives results for each threshold.',
        parse_thresholds,
        (),
    )
    mindist: Number[float] = WEIGHTS.length("D", "The minimum distance. Shorter distances are raised to it.", 0.0)
    snap: Number[float] = WEIGHTS.length(
        "D",
        "Polygons count as touching if the gap between them is at most this wide, in the unit of their coordinates.",
        0.0,
    )


class SwmOptions(NeighborOptions):
    swm: Option[GivenWeights | Sequence[GivenWeights] | None, Specs | None] = WEIGHTS.value(
        "SPEC",
        'The spatial weights matrix (required). By distance d: bin (1 within --dist), "pow DECAY" (d^-DECAY), "exp '
        'DECAY", idistance (1/d) or "knn K" (K nearest neighbors). By polygons that touch: queen, rook or "contiguity '
        '[rook]". Your own: "file PATH" or "neighbors VAR [WEIGHTVAR]". To compare several (a sweep), write "knn 4 '
        '8; pow 2".',
        sweep_of_specs,
    )


class ErrorLagOptions(NeighborOptions):
    errorlag: Option[GivenWeights | Sequence[GivenWeights] | None, tuple[str | WeightsSpec, ...]] = WEIGHTS.texts(
        "SPEC",
        'The spatial weights under which the residuals are tested (required), such as queen, idistance or "knn 8". '
        "They are written as for --swm of the main command. Give several for a joint test.",
        "err",
        one_spec,
    )


class SpatialLagOptions(ErrorLagOptions):
    dvarlag: Option[GivenWeights | None, tuple[str | WeightsSpec, ...]] = WEIGHTS.texts(
        "SPEC",
        "Add a spatial lag of the dependent variable (spatial lag model, SAR) with these weights, such as queen or "
        '"knn 8". They are written as for --swm of the main command.',
        "dvarl",
        one_spec,
    )
    errorlag: Option[GivenWeights | Sequence[GivenWeights] | None, tuple[str | WeightsSpec, ...]] = WEIGHTS.texts(
        "SPEC", "Add a spatial lag of the error with these weights (spatial error model, SEM).", "err", one_spec
    )
    ivarlag: Option[GivenLags | None, tuple[LaggedVarlist, ...]] = WEIGHTS.pairs(
        '"SPEC: VARLIST"',
        "Add spatial lags of regressors (SLX or spatial Durbin model). Give the weights and the variables, as in "
        '"queen: income age".',
        "ivarl",
        lagged_varlist,
        is_pair,
    )


class NormalizeOptions(Options):
    normalize: Text = WEIGHTS.choice(
        NORMALIZATIONS,
        "How the weights are scaled. row makes each row sum to 1 (row-standardized), and spectral divides by the "
        "largest eigenvalue. Default: depends on the kind of weights.",
        short="norm",
    )


class ScalingOptions(NormalizeOptions):
    wvar: Text = WEIGHTS.text(
        "VAR", "Multiply each neighbor's weight by its value of this variable, such as population."
    )


class ByOptions(Options):
    by: Texts = SAMPLE.texts(
        "VARLIST", "Give separate results for each group of these variables, such as each year of a panel."
    )


class WithinOptions(Options):
    within: Texts = STATISTICS.texts(
        "VARLIST", "Let rows be neighbors only within the groups of these variables, such as the years of a panel."
    )


class HypothesisOptions(ByOptions):
    alternative: Choice = TEST.choice(
        ("two-sided", "greater", "less", "directed"),
        "The alternative hypothesis. greater is positive autocorrelation (clustering), and less is negative. directed "
        "is one-sided, on the side that was observed.",
        "two-sided",
    )


class PermutationOptions(Options):
    permutations: Whole[int] = TEST.whole(
        "N", "Add Monte Carlo p-values from this many random permutations, such as 9999.", 0, 10**9, 0
    )
    seed: Whole[int] = TEST.whole(
        "S", "The random seed. The same seed gives the same permutations.", 0, 2**64 - 1, 123456789
    )


class VarlistOptions(Options):
    varlist: Words = argument('The variables: names, or a Stata varlist such as "pc_*".', kw_only=False)


class DetailOptions(Options):
    detail: Flag = OUTPUT.flag("Add summary statistics of the distances between places.", "d")


class WritingOptions(Options):
    replace: Flag = FILES.flag("Overwrite generated columns that already exist.", "rep")
    output: Path = FILES.path(
        "Write the data with the new columns to this file, and leave the input file unchanged. - is standard output."
    )


class ExportOptions(Options):
    save_w: Path = FILES.path("Save the weights matrix. The extension, such as .gal, .gwt or .csv, chooses the format.")
    save_d: Path = FILES.path("Save the lower triangle of the distance matrix.")


class GraphOptions(Options):
    graph: Path = FILES.path(
        "Save the plot (Moran scatter plot or correlogram) as a .png, .svg or .pdf file. Put {var} and {group} in the "
        "path to get a file for each."
    )


class MapOptions(Options):
    map: Path = FILES.path(
        "Save a map of the clusters (LISA or hot spot map) as a .png, .svg or .pdf file, or as an interactive .html "
        "page."
    )


class VariableOptions(VarlistOptions, SwmOptions, ScalingOptions, ByOptions, DetailOptions):
    """All that a statistic of some variables under --swm needs."""


class PipelineOptions(
    VariableOptions,
    SpatialLagOptions,
    WithinOptions,
    PermutationOptions,
    WritingOptions,
    ExportOptions,
    GraphOptions,
    MapOptions,
):
    """Every option that the pipeline reads."""

    @classmethod
    def of(cls, options: Options) -> "PipelineOptions":
        """Any command's options, with the defaults for those that it does not take."""
        return cls("").changed(**options.given())

    def all_specs(self) -> list[WeightsSpec]:
        """Those of every option that takes weights."""
        given = [self.swm, *self.errorlag, *self.dvarlag, *(lagged.spec for lagged in self.ivarlag)]
        return [spec for specs in given if specs for spec in parse_specs(specs)]
