"""AFF3CT's output: one run, or several after each other."""

import re
from collections.abc import Iterator

from harqsim.base.text import Row, decode, limited, starts_as_text
from harqsim.formats.hints import Hints
from harqsim.formats.sheet import Format, Remarks, Sheet, check_curves

_HEADER = re.compile(r"^#([^\n]*\|[ \t]*FRA[ \t]*\|.*)$", re.MULTILINE | re.IGNORECASE)


def _read(data: bytes, name: str, hints: Hints, remarks: Remarks) -> Iterator[Sheet]:
    runs: list[tuple[dict[str, str], list[Row]]] = []
    settings, part = dict[str, str](), ""
    for number, line in enumerate(decode(data, name).split("\n"), 1):
        if "|" not in line:
            if found := re.match(r"#\s+\* (\w[\w ]*)", line):
                part = found[1].strip()
            elif found := re.match(r"#\s+\*\* ([^=]{1,80})=(.*)", line):
                settings[f"{part} {found[1].strip()}".strip()] = found[2].strip()
        elif header := _HEADER.match(line):
            runs.append((dict(settings), [Row(number, _cells(header[1]))]))
            check_curves(len(runs), name)
        elif runs and re.match(r"\s*[-−+\d]", line):
            runs[-1][1].append(Row(number, _cells(line)))
    remarks.add("It is AFF3CT's output.")
    differing = [key for key in settings if len({own.get(key) for own, _ in runs}) > 1]
    for i, (own, rows) in enumerate(runs, 1):
        labels = {key: own.get(key, "") for key in differing[:8]} | ({"run": str(i)} if len(runs) > 1 else {})
        yield Sheet(name, limited(rows, name), labels, _rate(own), _channel(own, remarks))


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in re.split(r"\|+", line)]


def _rate(settings: dict[str, str]) -> float | None:
    def setting(title: str) -> int:
        found = (re.match(r"\d+", value) for key, value in settings.items() if key.lower().endswith(title.lower()))
        return next((int(number[0]) for number in found if number), 0)

    k, n, bits = (
        setting("Info. bits (K_info)") or setting("Info. bits (K)"),
        setting("Frame size (N)"),
        setting("Bits per symbol"),
    )
    return k * bits / n if k and n and bits else None


def _channel(settings: dict[str, str], remarks: Remarks) -> dict[str, str]:
    if not settings.get("Channel Type", "").upper().startswith("RAYLEIGH"):
        return {}
    remarks.add("Its channel is Rayleigh, so its SNRs are means, and no fading is added by default.", weighty=True)
    return {"channel": "rayleigh"}


FORMAT = Format(lambda data, suffix: bool(_HEADER.search(starts_as_text(data))), _read)
