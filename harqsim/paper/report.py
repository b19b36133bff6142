"""The report: one HTML file, with its figures inside it."""

import base64
import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape

import pandas as pd

from harqsim.base.version import __version__
from harqsim.paper.results import TARGET, LinkKey
from harqsim.tables.table import Table

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem; color: #111 }
table { border-collapse: collapse; width: 100%; font-size: 14px }
th, td { text-align: left; padding: .3rem .6rem; border-bottom: 1px solid #ccc; vertical-align: top }
.claims td:nth-child(n + 3) { white-space: nowrap }
tr.differs { background: #fdeee0; font-weight: 600 }
figure { margin: 2rem 0 } img { max-width: 100% }
"""


def render(
    claims: pd.DataFrame,
    figures: Sequence[tuple[str, str, bytes]],
    tables: Mapping[LinkKey, Table],
    quick: bool,
) -> str:
    """Write the report as HTML. Each of the `figures` is a name, a caption and a PNG image."""
    differs = ~claims.verdict.isin(["agrees", "undecided"])
    agreeing, undecided = ((claims.verdict == verdict).sum() for verdict in ("agrees", "undecided"))
    claim_rows = [
        (row["claim"], row["paper"], _value(row), row["agrees_if"], row["verdict"]) for _, row in claims.iterrows()
    ]
    table_rows = [
        (
            f"R = {rate}, offset {offset:g} %",
            t.name,
            f"{sum(run.packets for run in t.runs):,}",
            ", ".join(map(str, t.seeds)),
            t.note,
        )
        for (rate, offset), t in tables.items()
    ]
    pictures = "\n".join(
        f'<figure><img alt="{escape(caption)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        f"<figcaption>{escape(caption)} Numbers: {escape(name)}.csv</figcaption></figure>"
        for name, caption, png in figures
    )
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Layer-coded HARQ, reproduced</title><style>{_STYLE}</style></head><body>
<h1>Layer-coded HARQ, reproduced</h1>
<p>M. Jabi, É. Pierre-Doray, L. Szczecinski and M. Benjillali, “How to Boost the Throughput of HARQ with
Off-the-Shelf Codes”, recomputed by harqsim {__version__}{" in its quick, coarse form" if quick else ""}.
Of the {len(claims)} claims below, {agreeing} hold here, {differs.sum()} do not, and {undecided} are undecided.</p>
<h2>Claims</h2>
<p>A gain is the mean SNR that layer-coded HARQ saves over incremental redundancy (ir) at a throughput of
{TARGET:g} bits per symbol, under Rayleigh fading. Brackets are 95 % intervals, for the values that have one.
A claim agrees if its interval lies within the range beside it, and is undecided if the interval is too wide to tell.
Those ranges are our reading of the paper's words.</p>
<div class="claims">
{_table(["Claim", "The paper", "Here", "Agrees if", "Verdict"], claim_rows, differs)}
</div>
<h2>What differs in the method</h2>
<p>The paper gives neither its decoder's iterations nor its labelling. We use 4 iterations and per-axis
labelling, which fit the counts that its authors published. Its incremental redundancy is an approximation
that adds the rounds' mutual information. The last figure also plays the real thing, with soft combining.</p>
<p>For comparison, and not computed in this run: the authors' own counts for R = 3.75 and an offset of 6.25 %
give gains of 0.58 dB (K = 2) and 1.64 dB (K = 4), so the paper's 2.5 dB does not follow from them either.
Their plain curve has a floor near 1e-2 from 15.5 to 17 dB, which a chain true to the standard does not show.</p>
<h2>Figures</h2>
{pictures}
<h2>Tables used</h2>
{_table(["Link", "Table", "Packets", "Seeds", "Note"], table_rows, [False] * len(table_rows))}
</body></html>
"""


def _value(row: "pd.Series[float]") -> str:
    if math.isnan(row["value"]):
        return "none"
    interval = "" if math.isnan(row["low"]) else f" [{row['low']:.2f}, {row['high']:.2f}]"
    return f"{row['value']:.2f} {row['unit']}{interval}"


def _table(titles: Sequence[str], rows: Iterable[Sequence[object]], marked: Iterable[bool]) -> str:
    head = "".join(f"<th>{escape(title)}</th>" for title in titles)
    body = [
        ('<tr class="differs">' if mark else "<tr>")
        + "".join(f"<td>{escape(str(cell))}</td>" for cell in row)
        + "</tr>"
        for row, mark in zip(rows, marked, strict=True)
    ]
    return "\n".join([f"<table><tr>{head}</tr>", *body, "</table>"])
