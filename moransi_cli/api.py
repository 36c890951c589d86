"""The list of commands. Each entry is a command of the shell and a Python function, which takes the same options.

A `_load_` function imports the command only when it runs, so that `--help` does not wait for NumPy.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from moransi_cli.dispatch import CommandTable
from moransi_cli.options.commands import (
    CorrelogramOptions,
    DoOptions,
    EstatOptions,
    GetisOrdOptions,
    MoranOptions,
    SpautocOptions,
    SpgenOptions,
    SpmatrixOptions,
    SpregressOptions,
    SpxtregressOptions,
)

if TYPE_CHECKING:
    from moransi_cli.commands.correlogram import CorrelogramResult
    from moransi_cli.commands.estat.results import EstatResult
    from moransi_cli.commands.getisord.results import GetisOrdResult
    from moransi_cli.commands.moran.results import MoranResult
    from moransi_cli.commands.spgen import SpgenResult
    from moransi_cli.commands.spmatrix import SpmatrixResult
    from moransi_cli.commands.spregress.results import SpregressResult, SpxtregressResult
    from moransi_cli.pipeline.run import CommandFunction

COMMANDS = CommandTable()


def _load_moransi() -> CommandFunction[MoranOptions, MoranResult]:
    from moransi_cli.commands.moran.command import moran

    return moran


moransi = COMMANDS.add(
    "moransi",
    MoranOptions,
    _load_moransi,
    summary="Test variables for spatial autocorrelation with Moran's I.",
    examples=[
        'moransi elect80.dta pc_turnout --lat lat --lon lon --swm "pow 2"',
        'moransi elect80.csv "pc_*" --swm "knn 8" --format csv',
        'moransi elect80.dta "pc_turnout if lat > 40, swm(exp 0.03) dist(.) det"',
        "moransi columbus.shp CRIME --swm queen --local --map clusters.png",
    ],
    result_type="MoranResult",
    python_example='moransi("elect80.dta", "pc_turnout", swm="knn 8")',
)


def _load_spautoc() -> CommandFunction[SpautocOptions, MoranResult]:
    from moransi_cli.commands.spautoc import spautoc

    return spautoc


spautoc = COMMANDS.add(
    "spautoc",
    SpautocOptions,
    _load_spautoc,
    summary="Compute Moran's I and Geary's C from lists of neighbors.",
    examples=["moransi spautoc eire.csv OWNCONS nei --weight wt --lmean around --output copy.csv"],
    result_type="MoranResult",
    python_example='spautoc("eire.csv", "OWNCONS", "nei", weight="wt")',
)


def _load_estat() -> CommandFunction[EstatOptions, EstatResult]:
    from moransi_cli.commands.estat.command import estat

    return estat


estat = COMMANDS.add(
    "estat",
    EstatOptions,
    _load_estat,
    summary="Fit an OLS regression, and test its residuals for spatial autocorrelation.",
    examples=["moransi estat columbus.shp CRIME INC HOVAL --errorlag contiguity --errorlag idistance"],
    result_type="EstatResult",
    python_example='estat("columbus.shp", "CRIME", "INC", errorlag="queen")',
)


def _load_spregress() -> CommandFunction[SpregressOptions, SpregressResult]:
    from moransi_cli.commands.spregress.command import spregress

    return spregress


spregress = COMMANDS.add(
    "spregress",
    SpregressOptions,
    _load_spregress,
    summary="Fit a spatial lag, error or Durbin model.",
    examples=[
        "moransi spregress columbus.shp CRIME INC HOVAL --dvarlag queen --impact",
        'moransi spregress columbus.shp CRIME INC HOVAL --ml --errorlag queen --ivarlag "queen: INC"',
        "moransi spregress columbus.shp CRIME INC HOVAL --swm queen --model all --table models.docx",
    ],
    result_type="SpregressResult",
    python_example='spregress("columbus.shp", "CRIME", "INC", dvarlag="queen")',
)


def _load_spxtregress() -> CommandFunction[SpxtregressOptions, SpxtregressResult]:
    from moransi_cli.commands.spxtregress.command import spxtregress

    return spxtregress


spxtregress = COMMANDS.add(
    "spxtregress",
    SpxtregressOptions,
    _load_spxtregress,
    summary="Fit a spatial model to a panel, with fixed or random effects.",
    examples=[
        'moransi spxtregress regions.csv output capital labor --panel region --time year --dvarlag "knn 4" --impact',
        'moransi spxtregress regions.csv output capital labor --panel region --time year --swm "knn 4" --model all',
    ],
    result_type="SpxtregressResult",
    python_example='spxtregress("regions.csv", "output", "capital", panel="region", time="year", dvarlag="knn 4")',
)


def _load_getisord() -> CommandFunction[GetisOrdOptions, GetisOrdResult]:
    from moransi_cli.commands.getisord.command import getisord

    return getisord


getisord = COMMANDS.add(
    "getisord",
    GetisOrdOptions,
    _load_getisord,
    summary="Find hot and cold spots with Getis-Ord Gi*.",
    examples=["moransi getisord elect80.dta pc_turnout --swm bin --dist 150 --map spots.png"],
    result_type="GetisOrdResult",
    python_example='getisord("elect80.dta", "pc_turnout", swm="bin", dist=150)',
)


def _load_correlogram() -> CommandFunction[CorrelogramOptions, CorrelogramResult]:
    from moransi_cli.commands.correlogram import correlogram

    return correlogram


correlogram = COMMANDS.add(
    "correlogram",
    CorrelogramOptions,
    _load_correlogram,
    summary="Compute Moran's I for each distance band.",
    examples=['moransi correlogram elect80.dta pc_turnout --bands "0(200)2000" --graph bands.png'],
    result_type="CorrelogramResult",
    python_example='correlogram("elect80.dta", "pc_turnout", bands="0(200)1000")',
)


def _load_spmatrix() -> CommandFunction[SpmatrixOptions, SpmatrixResult]:
    from moransi_cli.commands.spmatrix import spmatrix

    return spmatrix


spmatrix = COMMANDS.add(
    "spmatrix",
    SpmatrixOptions,
    _load_spmatrix,
    summary="Build, summarize and export a spatial weights matrix.",
    examples=["moransi spmatrix columbus.shp --swm queen --id POLYID --save-w queen.gal"],
    result_type="SpmatrixResult",
    python_example='spmatrix("columbus.shp", swm="queen")',
)


def _load_spgen() -> CommandFunction[SpgenOptions, SpgenResult]:
    from moransi_cli.commands.spgen import spgen

    return spgen


spgen = COMMANDS.add(
    "spgen",
    SpgenOptions,
    _load_spgen,
    summary="Add spatial lags of variables to the data.",
    examples=['moransi spgen elect80.dta pc_turnout --swm "knn 8" --order 2 --output lags.csv'],
    result_type="SpgenResult",
    python_example='spgen("elect80.dta", "pc_turnout", swm="knn 8", output="lags.csv")',
)


do = COMMANDS.add_do_file_command(
    "do",
    DoOptions,
    summary="Run the spatial part of a Stata do-file.",
    examples=["moransi do turnout.do", "moransi do turnout.do --format csv"],
    python_example='do("turnout.do")',
)
