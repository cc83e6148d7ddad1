"""Parsing JSON, and the checks that every JSON format needs."""

import json
from collections import Counter
from typing import Any

from pwlac_fast.errors import FileError


def parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        cause = "the file is cut off" if error.pos >= len(text.rstrip()) else error.msg
        raise FileError(f"line {error.lineno}, column {error.colno}: not valid JSON: {cause}") from None
    except RecursionError:
        raise FileError("the JSON is nested too deeply") from None
    except ValueError:
        raise FileError("the JSON holds a number with too many digits") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = dict(pairs)
    if len(entries) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise FileError(f"the key {key!r} appears twice in one JSON object")
    return entries
