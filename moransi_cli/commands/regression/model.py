"""What a regression is made of, and which rows of a table it can use."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from moransi_cli.arrays import Bools, Floats, Ints
from moransi_cli.data.categories import Categories
from moransi_cli.data.table import Table
from moransi_cli.errors import MoransiError, UsageError, first_few, hinting, option
from moransi_cli.syntax.factors import Term, distinct_terms, expand_terms, factor_names
from moransi_cli.syntax.varlist import resolve_name
from moransi_cli.syntax.words import shown

_VCE = re.compile(
    r"ols|(?P<robust>r|ro|rob|robu|robus|robust)|(?:cl|clu|clus|clust|cluste|cluster)\s+(?P<name>.+)", re.I
)


@dataclass(frozen=True)
class Model:
    table: Table
    categories: Categories
    depvar: str
    regressors: Sequence[Term]
    constant: bool
    absorbed: Sequence[Term]
    aweight: str | None
    vce: str | None
    """`robust` or `cluster`."""
    cluster: Term
    """Rows that agree in these variables form a cluster."""
    reghdfe: bool
    """Drop singletons, and do not count effects that are nested in the clusters."""
    lagged_regressors: Sequence[Term] = ()
    """Those whose spatial lags are regressors too."""
    _numbers: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def parse(
        cls,
        table: Table,
        words: Sequence[str],
        absorb: Sequence[str] = (),
        aweight: str | None = None,
        vce: str | None = None,
        constant: bool = True,
        reghdfe: bool = False,
    ) -> "Model":
        """`words` are the dependent variable and then the regressors, in factor notation."""
        terms = expand_terms(words, table)
        if not terms or len(terms[0]) != 1 or terms[0][0].is_factor:
            raise UsageError("Name the dependent variable after the file, without i., and then any regressors.")
        depvar, regressors = terms[0][0].name, distinct_terms(terms[1:])
        absorbed = distinct_terms(expand_terms(absorb, table, factors=True))
        if any(one.name == depvar for term in [*regressors, *absorbed] for one in term):
            raise UsageError(f"{depvar} is both the dependent variable and a regressor. Remove it from the regressors.")
        for term in absorbed:
            if any(one.level is not None for one in term):
                raise UsageError(
                    f"{option('absorb')} takes all levels of {term[0].name}.",
                    "To include only some levels, put them among the regressors.",
                )
        aweight = resolve_name(aweight, table) if aweight else None
        vce, cluster = _parse_vce(vce, table)
        return cls(table, Categories(table), depvar, regressors, constant, absorbed, aweight, vce, cluster, reghdfe)

    def with_lagged_regressors(self, varlist: str) -> "Model":
        terms = distinct_terms(expand_terms([varlist], self.table))
        if any(variable.name == self.depvar for term in terms for variable in term):
            raise UsageError(f"{self.depvar} is the dependent variable.", f"For its lag, use {option('dvarlag')}.")
        return replace(self, lagged_regressors=terms)

    @property
    def numeric_variables(self) -> list[str]:
        """The variables that are used as numbers."""
        return list(dict.fromkeys([self.depvar, *self._names(factors=False), *filter(None, [self.aweight])]))

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys([*self.numeric_variables, *self._names(factors=True)]))

    @cached_property
    def has_factors(self) -> bool:
        return bool(self.absorbed) or any(map(factor_names, self.regressors))

    def numbers(self, name: str) -> Floats:
        """A column may decode its cells at every call, and there may be thousands of groups."""
        if name not in self._numbers:
            self._numbers[name] = self.table.column(name).numbers()
        return self._numbers[name]

    def usable(self, selected: Bools) -> Bools:
        """The selected rows that have every variable. As in Stata, a weight of zero leaves a row out."""
        self.table.load(self.variables)
        usable = selected & ~np.isnan(self.numbers(self.depvar)) & self.complete([*self.regressors, *self.absorbed])
        usable &= self.complete([self.cluster, *self.lagged_regressors])
        if self.aweight:
            weights = self.numbers(self.aweight)
            if len(negative := np.flatnonzero(usable & (weights < 0))):
                raise MoransiError(
                    f"{option('aweight')} may not be negative, but {self.aweight} is in rows "
                    f"{first_few(negative + 1)}.",
                    f"Choose another variable, or leave those rows out with {option('if')}.",
                )
            usable &= weights > 0
        while self.reghdfe and len(alone := self.singletons(np.flatnonzero(usable))):
            usable[alone] = False
        return usable

    def complete(self, terms: Sequence[Term]) -> Bools:
        """The rows that have every variable of these terms."""
        complete = np.ones(self.table.n_rows, dtype=bool)
        for one in dict.fromkeys(one for term in terms for one in term):
            if one.is_factor:
                complete &= self.categories.codes((one.name,)) >= 0
            else:
                with hinting(f"If its values are categories, write i.{one.name}."):
                    complete &= ~np.isnan(self.numbers(one.name))
        return complete

    def singletons(self, rows: Ints) -> Ints:
        """The rows that are alone in a level of an absorbed effect."""
        alone = np.zeros(len(rows), dtype=bool)
        for term in self.absorbed:
            if all(one.is_factor for one in term):
                codes = self.categories.codes_among(factor_names(term), rows)
                alone |= np.bincount(codes)[codes] == 1
        return rows[alone]

    def with_place_means(self, rows: Ints, places: Ints) -> "Model":
        """The model in which each of these rows has the means of its place."""
        for name in self._names(factors=True):
            codes = self.categories.codes((name,))[rows]
            by_place = np.zeros(places.max() + 1, dtype=np.int64)
            by_place[places] = codes
            if len(mixed := places[by_place[places] != codes]):
                raise MoransiError(
                    f"Rows {first_few(np.sort(rows[places == mixed[0]]) + 1)} are at one location but differ in "
                    f"{name}, and categories have no mean.",
                    f"Leave out {option('coincident', 'mean')}.",
                    f"For a panel, use {option('within')}.",
                )
        means = {name: self.numbers(name).copy() for name in self.numeric_variables}
        for column in means.values():
            column[rows] = (np.bincount(places, column[rows]) / np.bincount(places))[places]
        return replace(self, _numbers=means)

    def _names(self, factors: bool) -> list[str]:
        terms = [*self.regressors, *self.absorbed, self.cluster, *self.lagged_regressors]
        return [one.name for term in terms for one in term if one.is_factor == factors]


def _parse_vce(text: str | None, table: Table) -> tuple[str | None, Term]:
    found = _VCE.fullmatch((text or "ols").strip())
    if not found:
        raise UsageError(
            f"Give {option('vce', 'robust')} or {option('vce', 'cluster VAR')}, and not {shown(text or '')}."
        )
    if not found["name"]:
        return "robust" if found["robust"] else None, ()
    terms = expand_terms([found["name"]], table, factors=True)
    if len(terms) != 1 or not all(one.is_factor and one.level is None for one in terms[0]):
        raise UsageError(
            f"{option('vce')} clusters by one variable, or by the combinations of values in a#b, and not by "
            f"{shown(found['name'])}."
        )
    return "cluster", terms[0]
