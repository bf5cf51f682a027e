"""What a path finds in an event: plain values, or values that keep their places in the list that it goes through."""

from dataclasses import dataclass

LACKING = float("nan")
"""Holds the place of an element without the field. Like any NaN, it reads as a missing value."""


@dataclass(slots=True)
class PerElement:
    list_id: int
    """The same for all the paths through one list, while its event lives."""
    elements: list["Found"]
    """Empty for an element without the field."""


@dataclass(slots=True)
class Column:
    """The usual PerElement, with at most one value in each element, in a form that is quicker to work on."""

    list_id: int
    values: list[object]

    @property
    def elements(self) -> list["Found"]:
        return [[] if value is LACKING else [value] for value in self.values]


Found = list[object] | Column | PerElement


def per_element(list_id: int, elements: list[Found | None]) -> Column | PerElement:
    values: list[object] = []
    for found in elements:
        if not found:
            values.append(LACKING)
        elif isinstance(found, list) and len(found) == 1:
            values += found
        else:
            return PerElement(list_id, [each or [] for each in elements])
    return Column(list_id, values)


def flattened(found: Found) -> list[object]:
    if isinstance(found, list):
        return found
    if isinstance(found, Column):
        return [value for value in found.values if value is not LACKING]
    return [value for element in found.elements for value in flattened(element)]
