"""Rewrites the habits of LTspice, KiCad and schematics that ngspice would refuse or misread."""

import re

_SCALES = {"r": "", "p": "p", "n": "n", "u": "u", "m": "m", "k": "k", "meg": "meg", "g": "g"}
_LETTER_FOR_POINT = re.compile(r"(?<![\w.])(\d+)(meg|[rpnumkg])(\d+)(?:ohms?|[fh])?(?![\w.])", re.IGNORECASE)
_EXPRESSION = re.compile(r"\{[^{}]*\}")
_PASSIVE = re.compile(r"(\S+)\s+(\S+)\s+(\S+)\s+(.*)")
_ASSIGNMENT = r"""\s*=\s*("[^"]*"|\{[^{}]*\}|[^\s),]+)"""
# What a catalogue says of a part, and no simulation uses.
_RATINGS = re.compile(rf"[\s,]+(?:mfg|pn|type|tol|pwr|v|irms|ipk|mtbf|ppm){_ASSIGNMENT}|\s+noiseless\b", re.IGNORECASE)
_MODEL_RATINGS = re.compile(
    rf"(?<=[\s,(])(?:mfg|pn|type|iave|ipk|vpk|irms|diss|vceo|icrating){_ASSIGNMENT},?|\s+noiseless\b", re.IGNORECASE
)
_TOLERANCES = re.compile(r"\s+(?:dev|lot)(?:/\w+)*\s*=?\s*[\d.]+%?(?=[\s),]|$)", re.IGNORECASE)
_PARASITIC = re.compile(rf"\s+(rser|lser|rpar|cpar){_ASSIGNMENT}", re.IGNORECASE)
_MILLI = re.compile(r"(?<![\w.])([\d.]+)M(?![\w.])")
_DECIMAL_COMMA = re.compile(r"^(\d+),(\d)")


def for_ngspice(text: str) -> list[str]:
    """Rewrite one card as one or more that mean the same to ngspice."""
    keyword = text.split()[0].lower()
    if keyword == ".model":
        return [_TOLERANCES.sub("", _MODEL_RATINGS.sub("", text))]
    text = _EXPRESSION.sub(lambda match: _with_points(match[0]), text)
    if keyword in (".param", ".params"):
        settings = text.split(maxsplit=1)[-1]
        # LTspice needs no equals sign.
        settings = settings if "=" in settings else re.sub(r"(\w+)\s+(\{[^{}]*\}|\S+)", r"\1=\2", settings)
        settings = re.sub(r"(=\s*\d+),(\d)", r"\1.\2", settings)
        return [f".param {_with_points(settings)}"]
    if keyword[0] == "x" or keyword == ".subckt":
        return [re.sub(r"=\s*\S+", lambda match: _with_points(match[0]), text)]
    if keyword[0] in "rclv" and (match := _PASSIVE.fullmatch(text)):
        name, first, second, rest = match.groups()
        if keyword[0] != "v":
            rest = _RATINGS.sub("", rest)
        return _with_parasitics(name, first, second, _plain_value(rest, keyword[0]))
    return [text]


def misreading(text: str, resistances: str) -> str | None:
    """Return a remark on a card that SPICE reads otherwise than a schematic does. `resistances` has all the R cards."""
    values = [" ".join(text.split()[3:])] if text[0] in "Rr" else []
    if text.startswith(".param "):
        settings = re.findall(rf"(\w+){_ASSIGNMENT}", text)
        values = [value for name, value in settings if re.search(rf"\b{name}\b", resistances, re.IGNORECASE)]
    if match := _MILLI.search(" ".join(values)):
        return f"{match[1]}M is {match[1]} milliohms in SPICE, and was simulated so. For megohms, write {match[1]}Meg."
    return None


def _with_points(text: str) -> str:
    """4k7 as 4.7k. As on a schematic, a capital M there is mega."""

    def decimal(match: re.Match[str]) -> str:
        return f"{match[1]}.{match[3]}{'meg' if match[2] == 'M' else _SCALES[match[2].lower()]}"

    return _LETTER_FOR_POINT.sub(decimal, text)


def _plain_value(rest: str, letter: str) -> str:
    rest = _DECIMAL_COMMA.sub(r"\1.\2", re.sub("[\u03a9\u2126]", "", rest))
    if letter == "v":
        return re.sub(r"(?i)(?<![\w.])(\d+)v(\d+)(?![\w.])", r"\1.\2", re.sub(r"(?i)\bsine\s*\(", "SIN(", rest))
    if letter == "r":
        return _with_points(re.sub(r"^[Rr](\d\d+)$", r"0.\1", rest))
    return _with_points(rest.lower())


def _with_parasitics(name: str, first: str, second: str, rest: str) -> list[str]:
    """LTspice's Rser, Lser, Rpar and Cpar, as parts of their own."""
    cards = []
    inner = second
    for kind, value in _PARASITIC.findall(rest):
        if re.fullmatch(r"0*\.?0*", value):
            continue
        if kind.lower().endswith("par"):
            cards.append(f"{kind}_{name} {first} {second} {value}")
        else:
            node = f"labd_{kind}_{name}"
            cards.append(f"{kind}_{name} {node} {inner} {value}")
            inner = node
    return [f"{name} {first} {inner} {_PARASITIC.sub('', rest)}", *cards]
