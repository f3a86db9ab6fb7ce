"""A method's parameters, declared once as dataclass fields; checking and listing follow from it."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from mri_denoise.errors import UsageError, unknown_name

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


def parameter(
    default: Any,
    help: str,
    *,
    least: float | None = None,
    above: float | None = None,
    most: float | None = None,
) -> Any:
    """Declare a field of a method's parameter dataclass.

    The field's type is bool, int, float, str or a Literal of choices. With `| None` it also takes
    "auto", which arrives as None and which the method resolves from the data.
    """
    metadata = {"help": help, "least": least, "above": above, "most": most}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Parameter:
    """One declared field, as validation and listings see it."""

    name: str
    kind: type
    choices: tuple[Any, ...]
    takes_auto: bool
    default: Any
    help: str = ""
    least: float | None = None
    above: float | None = None
    most: float | None = None

    @property
    def allowed(self) -> str:
        """The values it takes, in words."""
        if self.choices:
            text = ", ".join(map(str, self.choices))
        else:
            kinds = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
            bounds = {"≥": self.least, ">": self.above, "≤": self.most}
            limits = " and ".join(f"{sign} {v:g}" for sign, v in bounds.items() if v is not None)
            text = f"{kinds[self.kind]} {limits}".strip()
        return f"{text}, or auto" if self.takes_auto else text

    def parse(self, given: Any) -> Any:
        """The typed value, from text or from a Python value."""
        if self.takes_auto and (given is None or str(given).strip().lower() == "auto"):
            return None
        try:
            value = self._convert(given)
            if self._admits(value):
                return value
        except (KeyError, TypeError, ValueError, OverflowError):
            pass
        raise UsageError(f"{self.name}={given} is not valid. It takes: {self.allowed}.")

    def _convert(self, given: Any) -> Any:
        if self.kind is bool:
            return _TRUTH[str(given).strip().lower()]
        if isinstance(given, bool) or not isinstance(given, str | numbers.Real):
            raise TypeError(given)
        if self.kind is str:
            return str(given).strip().lower() if self.choices else str(given).strip()
        top, _, bottom = str(given).partition("/")  # time steps are often quoted as fractions
        if bottom and float(bottom) == 0:
            raise ValueError(given)
        number = float(top) / float(bottom or 1)
        if not math.isfinite(number) or (self.kind is int and not number.is_integer()):
            raise ValueError(given)
        return self.kind(number)

    def _admits(self, value: Any) -> bool:
        return (
            (not self.choices or value in self.choices)
            and (self.least is None or value >= self.least)
            and (self.above is None or value > self.above)
            and (self.most is None or value <= self.most)
        )


def declared(parameters: type) -> list[Parameter]:
    hints = get_type_hints(parameters)
    return [_describe(f.name, hints[f.name], f.default, f.metadata) for f in fields(parameters)]


def _describe(name: str, hint: Any, default: Any, metadata: Mapping[str, Any]) -> Parameter:
    takes_auto = type(None) in get_args(hint)
    if takes_auto:
        hint = Union[tuple(a for a in get_args(hint) if a is not type(None))]  # noqa: UP007
    choices = get_args(hint) if get_origin(hint) is Literal else ()
    kind = type(choices[0]) if choices else hint
    return Parameter(name, kind, choices, takes_auto, default, **metadata)


def build(parameters: type, given: Mapping[str, Any], owner: str) -> Any:
    """An instance of the parameter dataclass, from a user's names and values."""
    known = {item.name: item for item in declared(parameters)}
    values = {}
    for name, value in given.items():
        key = name.replace("-", "_")
        if key not in known:
            raise unknown_name(f"{owner} parameter", name, known)
        values[key] = known[key].parse(value)
    return parameters(**values)
