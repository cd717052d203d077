"""Reads case.toml as people's editors save it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from backfem.core.errors import InputError, blaming
from backfem.io import limits
from backfem.io.text import decode_with_encoding, quoted, read_bytes

_PATH = re.compile(
    r"(\b(?:file|folder|station|mesh|output|function|parameters_from|result|correlation)"
    r"[ \t]*=[ \t]*)"
    r"""("[^"\n]*"|'[^'\n]*')"""
)
# A string that is never closed ends with its line, so that no text is scanned twice.
_STRING = r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?"""
_STRING_OR_SPACE = re.compile(rf"{_STRING}|([\xa0\u3000\u200b])")
_STRING_OR_COMMENT = re.compile(
    r'(?s:"""(?:[^"\\]|\\.|"(?!""))*+"{0,5})' r"|'''(?:[^']|'(?!''))*+'{0,5}" rf"|{_STRING}|#.*"
)
_DEEPEST = 32
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{_DEEPEST}}}")
_QUOTE_NAME = 'A name with a space or an accent needs quotes, as in "soft clay.E" = { factor = 3 }.'
_MENDS = (
    (r"[“”‘’]", 'Use straight quotes, as in name = "clay".'),
    (r"```", "Delete the line: it came with the text that was copied."),
    (r"\\", "Write / in paths, or put the text in 'single quotes'."),
    (r"^[^#\"'=\[]*([\w.] +[\w.]|[^\0-\x7f])[^\"'=]*= *\{", _QUOTE_NAME),
    (r"=\s*[-+]?\d+,\d+\s*(#|$)", "Write decimals with a point."),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "Put a digit on both sides of the point, as in 0.5 or 5.0."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in small letters."),
    (r"=\s*[\d.]+ *(?![eE][-+]?\d)[a-zA-Z%]", "Write the number alone, in kN, m, s and t."),
    (r"=\s*(?!true|false|inf|nan)[^\W\d]", 'Put text in quotes, as in name = "clay".'),
    (r"^[^#\"']*[\uff01-\uff5e]", "Type it again in half-width characters."),
)


def read_toml(path: Path) -> dict[str, Any]:
    """The document as plain data."""
    with blaming(path):
        text, encoding = decode_with_encoding(read_bytes(path, limits.MOST_CASE_BYTES))
        text = _STRING_OR_SPACE.sub(lambda found: " " if found[1] else found[0], text)
        text = _PATH.sub(lambda found: found[1] + _with_slashes(found[2]), text)
        _refuse_long_keys(text)
        try:
            document = tomllib.loads(text)
        except ValueError as error:
            raise _explained(str(error), text.split("\n")) from None
        except RecursionError:
            document = None
        if document is None or _deeper_than(document, 2 * _DEEPEST):
            raise InputError("its brackets nest too deeply", "Check that they close.")
        # A wrong guess does no harm in a comment, but would garble a name.
        if encoding.endswith("?") and not str(document).isascii():
            raise InputError("its encoding is not recognised", "Save it as UTF-8.")
    return document


def _refuse_long_keys(text: str) -> None:
    """The parser takes time and memory as the square of a key's dotted parts."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "s" + "\n" * found[0].count("\n"), text)
    if found := _LONG_KEY.search(bare):
        line = bare.count("\n", 0, found.start()) + 1
        cause = f"a key has more than {_DEEPEST} dotted parts"
        raise InputError(cause, "Shorten it, or put it in quotes.", where=f"line {line}")


def _deeper_than(item: Any, levels: int) -> bool:
    inner = item.values() if isinstance(item, dict) else item if isinstance(item, list) else ()
    return levels < 0 or any(_deeper_than(each, levels - 1) for each in inner)


def _with_slashes(path: str) -> str:
    r"""A Windows path as it is meant: in "data\new.csv", TOML would see a line end."""
    escaped = path[0] == '"' and "\\" not in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", path)
    return path.replace("\\\\" if escaped else "\\", "/")


def _explained(complaint: str, lines: list[str]) -> InputError:
    cause, _, position = complaint.partition(" (at ")
    found = re.match(r"line (\d+)", position)
    number = int(found[1]) if found else len(lines)
    line = lines[number - 1].strip()
    if "overwrite" in cause or "twice" in cause or "uplicate" in cause:
        mend = "Give each key and each [table] once. Sensors are headed [[observations]]."
    else:
        usual = "Check the quotes, commas and brackets here and on the line before."
        mend = next((mend for sign, mend in _MENDS if re.search(sign, line[:500])), usual)
    shown = f" in {quoted(line)}" if line else ""
    cause = f"this is not valid TOML ({cause[:1].lower()}{cause[1:100]}){shown}"
    return InputError(cause, mend, where=f"line {number}")
