"""Values from headers that may be absent, empty, malformed, or in a functional group."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from pydicom import Dataset
from pydicom.datadict import tag_for_keyword
from pydicom.multival import MultiValue
from pydicom.sequence import Sequence

_GROUPS = (
    "PixelMeasuresSequence",
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelValueTransformationSequence",
    "FrameContentSequence",
    "MRImageFrameTypeSequence",
    "MREchoSequence",
    "MRTimingAndRelatedParametersSequence",
    "MRDiffusionSequence",
    "MRArterialSpinLabelingSequence",
    "CardiacSynchronizationSequence",
)
_CLOCK = re.compile(r"(\d\d):?(\d\d):?(\d\d(?:\.\d+)?)")


class Private(NamedTuple):
    group: int
    creator: str
    element: int


Key = str | Private


class Tags:
    """Several datasets searched in turn. Of several keys, the first with a value answers."""

    def __init__(self, *datasets: Dataset) -> None:
        self._datasets = datasets
        self._found: dict[Key, Any] = {}
        self._fallback: Tags | None = None

    def under(self, groups: Dataset) -> "Tags":
        """These tags, overridden by one item of shared or per-frame functional groups."""
        macros = [item for name in _GROUPS for item in Tags(groups).items(name)[:1]]
        tags = Tags(*macros, *Tags(*macros).items("DiffusionGradientDirectionSequence"))
        tags._fallback = self
        return tags

    def value(self, *keys: Key) -> Any:
        for key in keys:
            if key not in self._found:
                self._found[key] = next(self._values(key), None)
            if self._found[key] is not None:
                return self._found[key]
        return None

    def _values(self, key: Key) -> Iterator[Any]:
        for dataset in self._datasets:
            value = None
            with suppress(Exception):  # pydicom converts on access, and fails in many ways
                tag = _tag(dataset, key)
                if tag is not None and tag in dataset and not dataset[tag].is_empty:
                    value = dataset[tag].value
            if value is not None:
                yield value
        if self._fallback:
            yield self._fallback.value(key)

    def words(self, *keys: Key) -> tuple[str, ...]:
        value = self.value(*keys)
        if isinstance(value, bytes):  # a private element whose type the file does not state
            value = value.decode("latin-1").split("\\")
        if value is None or isinstance(value, Sequence):
            return ()
        values = value if isinstance(value, list | MultiValue) else [value]
        return tuple(str(word).strip(" \0") for word in values)

    def text(self, *keys: Key) -> str:
        return " ".join(self.words(*keys))

    def numbers(self, *keys: Key) -> tuple[float, ...]:
        """Empty unless all are numbers of a size that a scanner could mean."""
        try:
            numbers = tuple(float(word.replace(",", ".")) for word in self.words(*keys))
        except ValueError:
            return ()
        return numbers if all(abs(number) < 1e30 for number in numbers) else ()

    def number(self, *keys: Key, default: float = 0.0) -> float:
        return (*self.numbers(*keys), default)[0]

    def items(self, key: Key) -> list[Dataset]:
        value = self.value(key)
        return list(value) if isinstance(value, Sequence) else []

    def seconds(self) -> float:
        """The time of day of the acquisition, or 0."""
        stamp = self.text("FrameAcquisitionDateTime")[8:] or self.text("AcquisitionTime")
        clock = _CLOCK.match(
            stamp or self.text("AcquisitionDateTime")[8:] or self.text("ContentTime")
        )
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3]) if clock else 0.0


def frame_tags(top: Tags, count: int) -> list[Tags]:
    """For each frame: its own functional groups, then the shared ones, then the top level."""
    shared = top
    for groups in top.items("SharedFunctionalGroupsSequence")[:1]:
        shared = top.under(groups)
    own = top.items("PerFrameFunctionalGroupsSequence")
    return [shared.under(groups) for groups in own] or [shared] * count


def _tag(dataset: Dataset, key: Key) -> int | None:
    if isinstance(key, str):
        return tag_for_keyword(key)
    group = key.group << 16
    for block in range(0x10, 0x20):
        if group | block not in dataset:
            continue
        if str(dataset[group | block].value).strip().casefold() == key.creator.casefold():
            return group | block << 8 | key.element
    return None
