"""A key that takes values of two shapes, such as a name or a block."""

from functools import cache
from typing import Any

from pydantic import TypeAdapter, ValidationInfo, WrapValidator


def either(kind: Any, if_so: Any, otherwise: Any) -> WrapValidator:
    """Picks the member of a union by the shape of what was written, so that errors speak of that member alone."""

    @cache
    def adapter(is_kind: bool) -> TypeAdapter:
        return TypeAdapter(if_so if is_kind else otherwise)

    def validate(value: Any, _: Any, info: ValidationInfo) -> Any:
        return adapter(isinstance(value, kind)).validate_python(value, context=info.context)

    return WrapValidator(validate)
