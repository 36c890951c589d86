"""The public result types, gathered from their commands."""

from moransi_cli.commands.correlogram import CorrelogramResult as CorrelogramResult
from moransi_cli.commands.estat.results import EstatResult as EstatResult
from moransi_cli.commands.getisord.results import GetisOrdResult as GetisOrdResult
from moransi_cli.commands.moran.results import MoranResult as MoranResult
from moransi_cli.commands.spgen import SpgenResult as SpgenResult
from moransi_cli.commands.spmatrix import SpmatrixResult as SpmatrixResult
from moransi_cli.commands.spregress.results import SpregressResult as SpregressResult
from moransi_cli.commands.spregress.results import SpxtregressResult as SpxtregressResult
from moransi_cli.results import Results as Results
