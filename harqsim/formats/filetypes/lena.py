"""The C++ tables of ns-3 5G-LENA: for each base graph and MCS, a map from code block size to SINRs and BLERs."""

import json
import re

from harqsim.base.errors import InputError
from harqsim.base.text import decode, starts_as_text
from harqsim.formats.hints import Hints
from harqsim.formats.sheet import Format, Remarks, Sheet, check_curves, from_columns

_START = re.compile(r"SimulatedBlerFromSINR\s+\w*?(\d?)\s*=\s*(?=\{)")


def _read(data: bytes, name: str, hints: Hints, remarks: Remarks) -> list[Sheet]:
    text = re.sub(r"(?s)//[^\n]*|/\*.*?(\*/|$)", "", decode(data, name))
    start, sheets = _START.search(text), []
    if start is None:
        raise InputError(f"{name} has its 5G-LENA table in a comment. Remove the comment marks.")
    try:
        body = re.sub(r"(?<![\w:.])[A-Za-z][\w:]*|(?<=\d)U", "", text[start.end() :].partition(";")[0])
        graphs = json.loads(re.sub(r",\s*]", "]", body.replace("{", "[").replace("}", "]")))
        for graph, by_mcs in enumerate(graphs, 1):
            for mcs, sizes in enumerate(by_mcs):
                # An export of ours repeats some curves of base graph 2 in the first list, where 5G-LENA looks.
                repeated = graphs[1][mcs] if graph == 1 and len(graphs) > 1 and mcs < len(graphs[1]) else []
                own = [entry for entry in sizes if entry[0] and entry not in repeated]  # size 0 is a placeholder
                for size, (sinrs, blers) in own:
                    labels = {"mcs": str(mcs), "cbs": str(size), "base_graph": str(graph)}
                    labels |= {"mcs_table": f"nr-{start[1]}"} if start[1] else {}
                    sheets.append(from_columns({"sinr_db": sinrs, "bler": blers}, name, labels))
    except InputError:
        raise
    except (ValueError, TypeError, IndexError, KeyError, RecursionError):
        raise InputError(f"{name} holds no whole 5G-LENA table. Check that it was saved whole.") from None
    check_curves(len(sheets), name)
    return sheets


FORMAT = Format(lambda data, suffix: bool(_START.search(starts_as_text(data))), _read)
