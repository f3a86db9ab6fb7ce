"""The settings that switch a method to other code, found from its declared parameters."""

from collections.abc import Iterator
from typing import Any

from mri_denoise.errors import UsageError
from mri_denoise.methods.contract import Method
from mri_denoise.methods.parameters import build, declared


def variants(method: Method) -> Iterator[dict[str, Any]]:
    """Each switch away from the defaults, with another if it acts only beside that one."""
    switches = list(_switches(method))
    for switch in switches:
        pairs = (other | switch for other in ({}, *switches))
        if params := next((pair for pair in pairs if _accepts(method, pair)), None):
            yield params


def _switches(method: Method) -> Iterator[dict[str, Any]]:
    for item in declared(method.parameters):
        if item.choices:
            yield from ({item.name: value} for value in item.choices if value != item.default)
        elif item.kind is bool:
            yield {item.name: not item.listed_default}
        elif item.default == 0:  # a step that is off until it is given a size
            yield {item.name: 1}


def _accepts(method: Method, params: dict[str, Any]) -> bool:
    try:
        build(method.parameters, params, method.name)
    except UsageError:
        return False
    return True
