"""Units in titles: where one stands, and whether two spellings mean the same. Nothing is converted."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from surrogate_core.base import limits
from surrogate_core.data.columns import derivatives
from surrogate_core.spec.problem import Problem
from surrogate_core.spec.units import titled

UNITS_KEY = "eval_units"
"""The key of a JSON record under which its units stand, so that programs find the values under their plain names."""

_BRACKETS = {")": "(", "]": "[", "}": "{"}
_PREFIXED = "m|g|s|A|K|mol|N|Pa|J|W|V|F|H|T|S|C|Hz|\u03a9|l|bar|eV|Wh|Ah|rad"
_PLAIN = "%|°|°C|°F|min|h|t|in|ft|lb|lbm|lbf|psi|ksi|atm|rpm|rev|dB|hp|ppm|\\$|€|USD|EUR"
_KNOWN = re.compile(f"[TGMkhcdm\u03bcnpf]?({_PREFIXED})|{_PLAIN}")
_ALIASES = {
    **dict.fromkeys(("deg", "degree", "degrees"), "°"),
    **dict.fromkeys(("degC", "C", "celsius"), "°C"),  # Ansys writes C for degrees Celsius.
    **dict.fromkeys(("radian", "radians"), "rad"),
    **{"degF": "°F", "sec": "s", "hr": "h", "inch": "in", "percent": "%", "L": "l", "RPM": "rpm"},
}
_TOKEN = re.compile(r"((?:[^\W\d_]|[°%$€])+|\))(?:(?:\^|\*\*)?([-+]?[0-9]{1,2})(?![0-9]))?|[(/]|1(?![0-9.])|[-*.·⋅ ]")


def split_unit(title: str) -> tuple[str, str]:
    """The name and the unit of `Mass [kg]`, `k (W/(m*K))`, `Mass / kg`, `Mass, kg` or `Mass in kg`."""
    title = title.strip()
    if opening := _BRACKETS.get(title[-1:]):
        depth = 0
        for i in reversed(range(len(title))):
            depth += (title[i] == title[-1]) - (title[i] == opening)
            if not depth:
                return title[:i].strip(), title[i + 1 : -1].strip()
    parts = re.split(" / |, | in ", title, maxsplit=1)
    return (parts[0].strip(), parts[1].strip()) if len(parts) == 2 and is_unit(parts[1]) else (title, "")


def is_unit(text: str) -> bool:
    """Whether `text` is made of the symbols of common units."""
    powers = _powers(text)
    return bool(powers) and all(_KNOWN.fullmatch(symbol) for symbol in powers or ())


def same_unit(first: str, second: str) -> bool:
    """Whether two labels differ only in spelling, as `kg/m³` and `kg m^-3` do. Letter case counts."""
    return first == second or ((powers := _powers(first)) is not None and powers == _powers(second))


def with_units(table: Mapping[str, Sequence[Any]], units: Mapping[str, str], format: str) -> dict[str, Sequence[Any]]:
    """The table with each unit in its column's title or, in JSON, in one more entry of each record."""
    stated = {name: units[name] for name in table if units.get(name)}
    if format == "json":
        return dict(table) | ({UNITS_KEY: [stated] * len(next(iter(table.values())))} if stated else {})
    titles = {name: title for name, unit in stated.items() if (title := titled(name, unit)) not in table}
    return {titles.get(name, name): cells for name, cells in table.items()}


def column_units(problem: Problem) -> dict[str, str]:
    """The unit of each column that a table of the study or of its predictions can have."""
    kinds = ("mean", "std", "run_std", "scatter")
    own = {f"{output.name}_{kind}": output.unit for output in problem.outputs for kind in kinds}
    return own | derivative_units(problem) | problem.units


def derivative_units(problem: Problem) -> dict[str, str]:
    """That of each derivative's column, if both its output and its variable have one."""

    def ratio(above: str, below: str) -> str:
        return (
            ""
            if not (above and below)
            else f"{above}/({below})"
            if re.search("[-/*.·⋅ ]", below)
            else f"{above}/{below}"
        )

    return {title: ratio(problem.units[name], problem.units[by]) for title, (name, by) in derivatives(problem).items()}


def _powers(unit: str) -> dict[str, int] | None:
    """The exponent of each symbol, or None if `unit` is no product of symbols. After a slash, all of them divide."""
    if len(unit) > 2 * limits.UNIT_LENGTH:
        return None
    text = re.sub("[⁻⁰¹²³⁴-⁹]+", r"^\g<0>", unit.strip().replace("º", "°"))
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"(?<=N)m\b|(?<=N)mm\b", r" \g<0>", re.sub("[Oo]hms?", "\u03a9", text))
    text = re.sub(r"\^\(([-+]?[0-9]+)\)", r"^\1", re.sub(r"\bu(?=[a-zA-Z\u03a9]{1,3}\b)", "\u03bc", text))
    groups, signs, at = [Counter[str]()], [1], 0
    while at < len(text):
        if not (token := _TOKEN.match(text, at)):
            return None
        at, symbol, power = token.end(), token[1], int(token[2] or 1)
        if token[0] == "(":
            groups, signs = [*groups, Counter()], [*signs, 1]
        elif token[0] == "/":
            signs[-1] = -1
        elif symbol == ")":
            if len(groups) == 1:
                return None
            inner, _ = groups.pop(), signs.pop()
            groups[-1].update({name: signs[-1] * power * count for name, count in inner.items()})
        elif symbol:
            groups[-1][_ALIASES.get(symbol, symbol)] += signs[-1] * power
    return dict(groups[0]) if len(groups) == 1 else None
