"""The text of docs/reference/algorithms.md, from the algorithms themselves."""

from collections import Counter

from qgis.core import QgsProcessingParameterDefinition

from rx_anomaly.algorithms.provider import ALGORITHMS

INTRODUCTION = """# Algorithm reference

<!-- Written from the code by `scripts/test -k reference --write-reference`. -->

Each id takes the prefix `rxanomaly:`. Every output is also returned under its own name.
"""
TABLE = ["| Parameter | Default | Meaning |", "|---|---|---|"]
# A parameter that this many algorithms have in its commonest form is described once.
COMMON = 3
RETIRED = "It ignores `{}`, which older models may set."


def row(parameter):
    default, text = parameter.defaultValue(), parameter.help()
    if default is None:
        optional = parameter.flags() & QgsProcessingParameterDefinition.Flag.FlagOptional
        default = "optional" if optional else "required"
    elif isinstance(default, (bool, float)):
        default = str(default).lower() if isinstance(default, bool) else f"{default:g}"
    if parameter.type() == "enum":
        text = f"{', '.join(f'{i} {o}' for i, o in enumerate(parameter.options()))}. {text}"
    return f"| `{parameter.name()}` | {default} | *{parameter.description()}.* {text} |"


def shown(algorithm):
    hidden = QgsProcessingParameterDefinition.Flag.FlagHidden
    return [own for own in algorithm.parameterDefinitions() if not own.flags() & hidden]


def in_short(*shared):
    """The last algorithm's common parameters, as those of an earlier one and the rest."""
    *earlier, (_, rows) = shared
    parts = [(name, own) for name, own in earlier if len(own) > 3 and set(own) <= set(rows)]
    name, taken = max(parts, key=lambda part: len(part[1]), default=("", []))
    rest = [line.split()[1] for line in rows if line not in taken]
    return ", ".join([f"those of `{name}`"] * bool(taken) + rest)


def render(algorithms):
    ordered = [algorithms[kind.ID] for kind in ALGORITHMS]
    counts = Counter(row(p) for algorithm in ordered for p in shown(algorithm))
    commonest = {line.split()[1]: line for line, _ in reversed(counts.most_common())}
    common = [line for line in counts if counts[line] >= COMMON and line in commonest.values()]
    lines = [INTRODUCTION, "## Common parameters", "", *TABLE, *common]
    shared = {}
    for index, algorithm in enumerate(ordered):
        if not index or algorithm.group() != ordered[index - 1].group():
            lines += ["", f"## {algorithm.group()}"]
        rows = {p.name(): row(p) for p in shown(algorithm)}
        retired = [p.name() for p in algorithm.parameterDefinitions() if p.name() not in rows]
        shared[algorithm.name()] = [line for line in rows.values() if line in common]
        own = [line for line in rows.values() if line not in common]
        numbers = ", ".join(f"`{name}` ({text})" for name, text in algorithm.NUMBERS.items())
        lines += ["", f"### `{algorithm.name()}`: {algorithm.displayName()}", ""]
        lines += [f"{paragraph}\n" for paragraph in algorithm.paragraphs()]
        lines += [*TABLE, *own] * bool(own)
        names = in_short(*shared.items())
        lines += ["", f"Common parameters: {names}."] * bool(names)
        lines += ["", RETIRED.format("` and `".join(retired))] * bool(retired)
        lines += ["", f"Returns {numbers}."] * bool(numbers)
    return "\n".join(lines).replace("\n\n\n", "\n\n") + "\n"
