"""Write docs/keys.md from the job schema: python tools/write_keys.py"""

import json
from pathlib import Path
from typing import Any

from orbitsweep.jobs.json_schema import job_schema

PAGE = Path(__file__).parent.parent / "docs" / "keys.md"
_HEAD = """# Every key

Each table that a job can hold, as `orbitsweep schema` describes it. Any quantity may be `{ min, max }` for an
optimiser. The pages of the [models and studies](index.md#models-and-studies) say how the keys work together.

<!-- Written by tools/write_keys.py. Change jobs/keys.toml instead. -->
"""
_PLAIN = {"string": "text", "number": "a number", "integer": "a whole number", "boolean": "true or false"}

Schema = dict[str, Any]


class _Writer:
    def __init__(self, schema: Schema) -> None:
        self.definitions, self.titles, self.waiting = schema["definitions"], dict[str, str](), list[str]()

    def link(self, reference: str, title: str) -> str:
        """To a table, which is titled by the first key that holds it."""
        if (name := reference.rpartition("/")[2]) not in self.titles:
            is_taken = title in self.titles.values()
            self.titles[name] = f"{title} ({len(self.titles)})" if is_taken else title
            self.waiting.append(name)
        title = self.titles[name]
        anchor = "-".join("".join(k for k in title.lower() if k.isalnum() or k in " _-").split())
        return f"[{title}](#{anchor})"

    def forms(self, schema: Schema, key: str, owner: str) -> list[str]:
        if "$ref" in schema:
            target = self.definitions[schema["$ref"].rpartition("/")[2]]
            if "properties" in target:
                key = "orbit" if "true_anomaly" in target["properties"] and key != "craft" else key
                is_taken = f"The `{key}` table" in self.titles.values()
                return [self.link(schema["$ref"], f"The `{key}` table" + f" of {owner}" * is_taken)]
            return [target.get("title", "a body")]
        if rules := [each for each in schema.get("allOf", ()) if "then" in each]:
            kinds = zip(schema["properties"]["kind"]["anyOf"][0]["enum"], rules, strict=True)
            noun = {"segments": "segment", "each": "study"}.get(key, key)
            sharing: dict[str, list[str]] = {}
            for kind, rule in kinds:
                sharing.setdefault(rule["then"]["$ref"], []).append(f"`{kind}`")
            return [self.link(table, f"The {' or '.join(names)} {noun}") for table, names in sharing.items()]
        if inner := schema.get("anyOf") or schema.get("allOf"):
            choices = [each for each in inner if "enum" in each]
            inner = [each for each in inner if not (choices and "pattern" in each)]
            return list(dict.fromkeys(form for each in inner for form in self.forms(each, key, owner)))
        if "enum" in schema:
            return [f"`{each}`" for each in schema["enum"]]
        if "items" in schema:
            return ["a list of " + " or ".join(self.forms(schema["items"], key, owner)).removeprefix("a ")]
        if "properties" in schema:
            return [f"`{{ {', '.join(schema['properties'])} }}`"]
        if isinstance(named := schema.get("additionalProperties"), dict):
            return ["by name: " + ", ".join(self.forms(named, key, owner))]
        if "title" in schema:
            return [schema["title"]]
        kinds = schema.get("type", [])
        return [_PLAIN.get(each, "a table") for each in ([kinds] if isinstance(kinds, str) else kinds)] or ["a value"]

    def table(self, title: str, schema: Schema) -> str:
        lines = [f"\n## {title}\n", "| Key | Meaning | Takes | Default |", "|---|---|---|---|"]
        owner = title.replace("The ", "the ")
        for key, about in schema["properties"].items():
            default = f"`{json.dumps(about['default'])}`" if "default" in about else ""
            if key != "kind":
                cells = f"`{key}`", about["description"], ", ".join(self.forms(about, key, owner))
                lines.append(f"| {' | '.join(cells)} | {'needed' if key in schema.get('required', ()) else default} |")
        return "\n".join(lines if len(lines) > 3 else [lines[0], "It has no other keys."]) + "\n"


def keys_page() -> str:
    writer = _Writer(schema := job_schema())
    text = _HEAD + writer.table("The job", schema)
    while writer.waiting:
        name = writer.waiting.pop(0)
        text += writer.table(writer.titles[name], writer.definitions[name])
    return text


if __name__ == "__main__":
    PAGE.write_text(keys_page(), "utf-8")
