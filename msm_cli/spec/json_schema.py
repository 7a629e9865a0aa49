"""The JSON Schema of a spec as users write it, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from msm_cli.spec.hazard_blocks import Hazard, hazard_families
from msm_cli.spec.top_level import WrittenSpec


class _AsWritten(GenerateJsonSchema):
    def nullable_schema(self, schema: Any) -> Any:
        # An optional key is left out, not left empty.
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Any:
        result = super().default_schema(schema)
        return {name: value for name, value in result.items() if name != "default" or value not in (None, [], {})}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> Any:
        result = super().model_schema(schema)
        result.pop("description", None)  # a docstring, written for programmers
        for name in schema["cls"].may_be_empty:
            usual = result["properties"][name]
            description = usual.pop("description")
            result["properties"][name] = {"description": description, "anyOf": [usual, {"type": "null"}]}
        return result


def json_schema() -> dict[str, Any]:
    """Covers each key's own type and range. Rules that span keys are checked only when the spec is loaded."""
    schema = WrittenSpec.model_json_schema(schema_generator=_AsWritten)
    _add_keys_of_families(schema["$defs"])
    about = {"title": "msm spec", "description": "A continuous-time multi-state survival model."}
    return {"$schema": _AsWritten.schema_dialect, **schema, **about}


def _add_keys_of_families(definitions: dict[str, Any]) -> None:
    keys = definitions[Hazard.__name__]["properties"]
    for family in hazard_families().values():
        block = family.Settings.model_json_schema(schema_generator=_AsWritten)
        definitions.update(block.get("$defs", {}))
        for name, description in block["properties"].items():
            keys.setdefault(name, description)
