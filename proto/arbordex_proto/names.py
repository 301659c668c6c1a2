"""The contract's fields and enum values, by the names that people use."""

from typing import Any


def enum_names(enum: Any) -> dict[str, int]:
    """Return an enum's values, where RANK_SHAPE is "shape". The unspecified one is left out."""
    return {each.name.partition("_")[2].lower(): each.number for each in enum.values if each.number}


def option_fields(message: Any) -> dict[str, Any]:
    """Return a search request's fields and those of its filter, named without their units."""
    own = {field.name.removesuffix("_um"): field for field in message.DESCRIPTOR.fields}
    scope = own.pop("filter").message_type.fields_by_name if "filter" in own else {}
    return own | dict(scope)
