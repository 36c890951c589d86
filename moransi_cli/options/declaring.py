"""How options are declared: as typed attributes of a class, which editors and mypy read as its keywords."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

from moransi_cli.errors import UsageError, as_flag
from moransi_cli.errors import option as marked
from moransi_cli.syntax.words import as_words, did_you_mean, read_number, shown

if TYPE_CHECKING:
    from typing_extensions import Self, dataclass_transform
else:

    def dataclass_transform(**_):
        return lambda cls: cls


Given = TypeVar("Given")
Value = TypeVar("Value")

_STATA_WORDS = {"miles": "mi", "mile": "mi", "kilometers": "km"}


@dataclass
class Option(Generic[Given, Value]):
    """Takes a `Given` from the caller, and reads as a `Value`."""

    section: str
    """Its heading in `--help`. Without one it is no flag: a positional argument, or for Python alone."""
    metavar: str | tuple[str, ...] | None
    """None for a flag; a tuple lists the choices."""
    help: str
    check: Callable[[Any], Any]
    """Turns what was given into the value, or raises ValueError with what it should be."""
    default: Any = None
    shortest: str = ""
    """Stata's shortest abbreviation."""
    repeatable: bool = False
    positional: bool = False
    name: str = ""
    is_one_use: Callable[[Sequence[object]], bool] = lambda _: False
    """Of a repeatable option: whether a list is one value, and not a value for each use."""

    def __set_name__(self, _: type, name: str) -> None:
        self.name = name

    def __get__(self, options: object, _: type | None = None) -> Value:
        return vars(options).get(self.name, self.default)  # type: ignore[no-any-return]

    def __set__(self, options: object, given: Given) -> None:
        if self.repeatable:
            uses = given if isinstance(given, list | tuple) and not self.is_one_use(given) else [given]
            vars(options)[self.name] = tuple(map(self._checked, uses))
        else:
            vars(options)[self.name] = self._checked(given)

    def _checked(self, given: object) -> Any:
        try:
            return self.check(given)
        except ValueError as wanted:
            name = marked(self.name) if self.metavar else self.name
            raise UsageError(f"{name} takes {wanted}, not {shown(str(given))}.") from None

    @property
    def flag(self) -> str:
        return as_flag(self.name)

    @property
    def choices(self) -> tuple[str, ...]:
        return self.metavar if isinstance(self.metavar, tuple) else ()

    @property
    def is_required(self) -> bool:
        return self.default is ...


Names: TypeAlias = str | int | Iterable[str | int]
"""Numbers count too: a DataFrame's columns may be named by years."""
Words: TypeAlias = Option[Names | None, list[str]]
Text: TypeAlias = Option[Names | None, str | None]
Texts: TypeAlias = Option[Names | None, tuple[str, ...]]
Choice: TypeAlias = Option[str | None, str]
Flag: TypeAlias = Option[bool | None, bool]
Path: TypeAlias = Option[str | os.PathLike[str] | None, str | None]
Whole: TypeAlias = Option[int | str | None, Value]
Number: TypeAlias = Option[float | str | None, Value]


def argument(text: str = "", *, kw_only: bool, default: Any = ...) -> Any:
    """What follows the file. Type checkers need to see `kw_only=False` at each use."""
    return Option("", "VARLIST", text, as_words, default, positional=not kw_only)


@dataclass(frozen=True)
class Section:
    """A heading of `--help`, which makes the options under it."""

    title: str

    def value(self, metavar: str, text: str, check: Callable[[Any], Any], default: Any = None, short: str = "") -> Any:
        return Option(self.title, metavar, text, check, default, short)

    def flag(self, text: str, short: str = "") -> Any:
        return Option(self.title, None, text, _flag, False, short)

    def text(self, metavar: str, text: str, short: str = "") -> Any:
        return self.value(metavar, text, _text, None, short)

    def texts(self, metavar: str, text: str, short: str = "", check: Callable[[Any], Any] | None = None) -> Any:
        return Option(self.title, metavar, text, check or _text, (), short, repeatable=True)

    def pairs(
        self, metavar: str, text: str, short: str, check: Callable[[Any], Any], is_pair: Callable[[Any], bool]
    ) -> Any:
        """As `texts`, where Python may give a value in two parts."""
        return Option(self.title, metavar, text, check, (), short, repeatable=True, is_one_use=is_pair)

    def path(self, text: str) -> Any:
        return self.value("PATH", text, _path)

    def length(self, metavar: str, text: str, default: float | None = None, short: str = "") -> Any:
        return self.value(metavar, text, _length, default, short)

    def choice(self, choices: tuple[str, ...], text: str, default: str | None = None, short: str = "") -> Any:
        def check(given: object) -> str:
            word = str(given).strip().lower()
            word = _STATA_WORDS.get(word, word)
            if word not in choices:
                raise ValueError(" or ".join(choices))
            return word

        return Option(self.title, choices, text, check, default, short)

    def whole(self, metavar: str, text: str, low: int, high: int, default: int | None = None, short: str = "") -> Any:
        def check(given: object) -> int:
            digits = str(given).strip()
            if not (digits.isascii() and digits.isdigit() and len(digits) < 30 and low <= int(digits) <= high):
                raise ValueError(f"a whole number from {low} to {high:,}")
            return int(digits)

        return self.value(metavar, text, check, default, short)


def _text(given: object) -> str:
    return " ".join(as_words(given))


def _path(given: object) -> str:
    if not isinstance(given, str | os.PathLike) or not os.fspath(given):
        raise ValueError("a path")
    return os.path.expanduser(str(os.fspath(given)))  # noqa: PTH111 (Path's raises for an unknown ~user)


def _flag(given: object) -> bool:
    if given not in (True, False):
        raise ValueError("True or False")
    return bool(given)


def _length(given: object) -> float:
    number = read_number(str(given))
    if number is None or not 0 <= number < 1e100:
        raise ValueError("a number, zero or more")
    return number


@dataclass_transform(kw_only_default=True, field_specifiers=(argument,))
class Declared:
    """Holds the options that were given. None stands for the default."""

    def __init__(self, *arguments: object, **keywords: object) -> None:
        self.require_known(keywords)
        known = self.declared()
        positional = (name for name, option in known.items() if option.positional)
        for name, given in [*zip(positional, arguments, strict=False), *keywords.items()]:
            is_flag_left_off = given is False and not known[name].metavar
            if given is not None and not is_flag_left_off:
                setattr(self, name, given)

    @classmethod
    @cache
    def declared(cls) -> Mapping[str, Option[Any, Any]]:
        """The class's own options, then those that it inherits."""
        options: dict[str, Option[Any, Any]] = {}
        for base in cls.__mro__:
            for name, attribute in vars(base).items():
                if isinstance(attribute, Option):
                    options.setdefault(name, attribute)
        return options

    @classmethod
    def require_known(cls, names: Iterable[str]) -> None:
        for name in names:
            if name not in cls.declared():
                raise UsageError(f"This command has no option {shown(name)}.{did_you_mean(name, cls.declared())}")

    def words(self) -> list[str]:
        """All that follows the file."""
        positional = [name for name, option in self.declared().items() if option.positional]
        return [word for name in positional for word in vars(self).get(name, ())]

    def with_words(self, words: Sequence[str]) -> Self:
        """A copy in which these follow the file, in place of what did."""
        first, *others = (name for name, option in self.declared().items() if option.positional)
        return self.changed(**{first: list(words)}, **{name: [] for name in others})

    def given(self) -> Mapping[str, object]:
        """The options that the caller set, by keyword."""
        return vars(self)

    def changed(self, **values: object) -> Self:
        """A copy with other values, which are taken as they are."""
        other = copy.copy(self)
        vars(other).update(values)
        return other

    def merged(self, pasted: Self) -> Self:
        """These options and those of a pasted line."""
        both = dict(vars(pasted))
        for name in both.keys() & vars(self).keys():
            in_line, outside, option = both[name], vars(self)[name], self.declared()[name]
            if option.repeatable:
                both[name] = in_line + outside
            elif name == "if_":
                both[name] = f"({in_line}) & ({outside})"
            elif in_line != outside:
                raise UsageError(f"{marked(name)} is given twice, in the Stata line and as an option. Keep one.")
        return self.changed(**both)
