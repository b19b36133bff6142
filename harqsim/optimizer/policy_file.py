"""Saves and loads feedback policies. docs/formats.md describes the files."""

import json
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from harqsim.base.errors import InputError, decibels
from harqsim.base.files import PathLike, check_output, read_bytes, write_atomically
from harqsim.base.text import (
    MAX_CELLS,
    decode,
    json_cells,
    key,
    split_rows,
)
from harqsim.optimizer.combining.effective_snr import EffectiveSnrModel
from harqsim.optimizer.policy import lengths_file, stack_file
from harqsim.optimizer.policy.csv_rows import read_numbers, titles_row
from harqsim.optimizer.policy.header import c_header
from harqsim.optimizer.policy.kinds import AnyPolicy
from harqsim.optimizer.policy.lengths import LengthPolicy
from harqsim.optimizer.policy.policy import Outage, Policy, Rule, all_rules
from harqsim.optimizer.policy.stack import StackPolicy
from harqsim.optimizer.schemes import SCHEMES
from harqsim.tables.settings import plain_settings

FORMAT, FORMAT_VERSION = "harqsim-policy", 4
SUFFIXES = (".csv", ".json", ".h")


def save_policy(policy: AnyPolicy | PathLike, path: PathLike) -> None:
    """Write a policy to a file.

    Parameters
    ----------
    policy : Policy, StackPolicy, LengthPolicy or path
        The result of `make_policy`, or a policy's file.
    path : path
        The file, whose suffix chooses the format: .csv, .json, or .h for a C99 header. An existing file is replaced
        only if it holds a policy.

    Examples
    --------
    >>> import os, tempfile
    >>> from harqsim import Synthetic, make_policy
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_policy(make_policy(Synthetic(), rounds=2, levels=4), f"{folder}/policy.h")
    ...     os.listdir(folder)
    ['policy.h']
    """
    target = check_output(path, SUFFIXES)
    policy = policy if isinstance(policy, AnyPolicy) else load_policy(policy)
    if target.exists() and target.stat().st_size and FORMAT not in decode(read_bytes(target), path):
        raise InputError(f"{path} exists, and is no policy, so it is not replaced. Choose another name.")
    # Version 4 added vl-ir and changed nothing else, so the other schemes keep the version that older releases read.
    version = FORMAT_VERSION if isinstance(policy, LengthPolicy) else 3
    about = {"format": FORMAT, "format_version": version, "scheme": policy.scheme}
    if isinstance(policy, LengthPolicy):
        if not policy.link:
            raise InputError("This policy of vl-ir is of no table, so it cannot be saved. Make one with make_policy.")
        text = lengths_file.text_of(policy, about, target)
    elif isinstance(policy, StackPolicy):
        text = stack_file.text_of(policy, about, target)
    else:
        text = _text_of(policy, about, target)
    write_atomically(target, text.encode())


def _text_of(policy: Policy, about: dict[str, Any], target: Path) -> str:
    ranges, most = sum(len(rule.indices) for *_, rules in all_rules(policy) for rule in rules), MAX_CELLS // 8
    if ranges > most:
        raise InputError(
            f"The policy has {ranges:,} SNR ranges, and a file holds {most:,}. Use fewer rounds or levels."
        )
    about |= {
        "rate": policy.rate,
        "rhos": policy.rhos,
        "link": dict(policy.link),
        "feedback_bits": policy.feedback_bits,
        "snr_error": policy.snr_error,
        "max_loss": policy.max_loss,
        "mean_snr_db": policy.mean_snr_db,
        "range_db": policy.range_db,
        "sum": policy.sum and policy.sum._asdict(),
        "outages": [[outage._asdict() for outage in stage] for stage in policy.outages],
    }
    if target.suffix.lower() == ".h":
        return c_header(policy, target.stem, FORMAT)
    if target.suffix.lower() == ".json":
        rules = [{"round": k, **rule._asdict(), "sent": n} for k, n, rules in all_rules(policy) for rule in rules]
        return json.dumps(about | {"rules": rules}) + "\n"
    frame = policy.to_frame().replace([-np.inf, np.inf], np.nan)
    sent = frame.pop("sent")
    for title, cell in json_cells("harqsim", about).items():
        frame[title] = [cell, *[""] * (len(frame) - 1)]
    return frame.assign(sent=sent).to_csv(index=False, lineterminator="\n")


def load_policy(path: PathLike) -> AnyPolicy:
    """Read a policy that `save_policy` or `harqsim optimize --policy` wrote.

    Parameters
    ----------
    path : path
        A CSV or JSON file. A C header is not read back.

    Returns
    -------
    Policy, StackPolicy or LengthPolicy
        The policy, of the class that its scheme has.

    Examples
    --------
    >>> import tempfile
    >>> from harqsim import Synthetic, make_policy
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_policy(make_policy(Synthetic(), rounds=2, levels=4), f"{folder}/policy.json")
    ...     load_policy(f"{folder}/policy.json").scheme
    'layered'
    """
    text = decode(read_bytes(path), path)
    if text.startswith(f"/* {FORMAT}"):
        raise InputError(f"{path} is a policy for C, which is not read back. Write it as CSV or JSON too.")
    try:
        about = (
            json.loads(text)
            if text.lstrip().startswith("{") or str(path).lower().endswith(".json")
            else _from_csv(text, path)
        )
        if about["format"] != FORMAT:
            raise ValueError(f"its format is {about['format']}")
        if int(about["format_version"]) not in range(1, FORMAT_VERSION + 1):
            raise InputError(f"{path} has format version {about['format_version']}. Upgrade harqsim to read it.")
        builders: dict[str, Callable[[dict[str, Any]], AnyPolicy]] = {
            StackPolicy.scheme: stack_file.build,
            LengthPolicy.scheme: lengths_file.build,
        }
        return builders.get(about["scheme"], _build)(about)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is no whole policy: {cause}. Make one with harqsim optimize --policy.") from None


def _from_csv(text: str, path: PathLike) -> dict[str, Any]:
    rows = split_rows(text, path)
    if found := stack_file.from_rows(rows) or lengths_file.from_rows(rows):
        return found
    if (start := titles_row(rows, "snr_from_db")) is None:
        raise KeyError("snr_from_db")
    sent = None if "sent" in map(key, rows[start].cells) else 1  # format 1 has no such column
    columns = {"round": None, "sent": sent, "backlog": None, "snr_from_db": -np.inf, "snr_to_db": np.inf, "index": None}
    (about, entries), ranges = read_numbers(rows, start, columns), defaultdict(list)
    for entry in entries:
        ranges[entry[:3]].append(entry[3:])
    rules = []
    for (k, n, backlog), parts in ranges.items():
        lows, highs, indices = zip(*sorted(parts), strict=True)
        if (-np.inf, *highs) != (*lows, np.inf):
            raise ValueError(f"the SNR ranges of round {k:g} at the backlog {backlog:g} do not join up")
        rules.append({"round": k, "sent": n, "backlog": backlog, "thresholds_db": lows[1:], "indices": indices})
    return about | {"rules": rules}


def _build(about: dict[str, Any]) -> Policy:
    rhos, by_round = tuple(map(float, about["rhos"])), defaultdict(list)
    if not np.isfinite([float(about["rate"]), *rhos]).all():
        raise ValueError("its rate, or a backtrack rate, is not a finite number")
    total = _sum(about["sum"]) if about.get("sum") else None
    for entry in about["rules"]:
        rule = Rule(
            float(entry["backlog"]),
            tuple(map(float, entry["thresholds_db"])),
            tuple(map(int, entry["indices"])),
        )
        fits = len(rule.indices) == len(rule.thresholds_db) + 1 and (np.diff(rule.thresholds_db) >= 0).all()
        if not (fits and all(0 <= index < len(rhos) + bool(total) for index in rule.indices)):
            raise ValueError(f"a rule of round {entry['round']} has falling thresholds, or a wrong index")
        by_round[int(entry["round"]), int(entry.get("sent", 1))].append(rule)
    last, stages = map(max, zip(*by_round, strict=True)) if by_round else (0, 0)
    if not 0 < last <= len(by_round) or set(by_round) != {
        (k, n) for k in range(1, last + 1) for n in range(1, min(k, stages) + 1)
    }:
        raise ValueError("a round is missing")
    if about["scheme"] not in [name for name, scheme in SCHEMES.items() if scheme.policy]:
        raise ValueError(f"its scheme is {about['scheme']}")
    outages = tuple(tuple(map(_outage, stage)) for stage in about.get("outages", ()))
    if outages and [len(stage) for stage in outages] != [len(rhos)] * stages:
        raise ValueError("a table of Pb is missing")
    rules = {key: tuple(sorted(by_round[key])) for key in sorted(by_round)}
    return Policy(
        about["scheme"],
        float(about["rate"]),
        rhos,
        plain_settings(about["link"]),
        tuple(rules.pop((k, 1)) for k in range(1, last + 1)),
        rules,
        outages,
        total,
        SCHEMES[about["scheme"]].all_or_none,
        float(about.get("snr_error", 0)),
        about.get("max_loss") and float(about["max_loss"]),
        None if about.get("mean_snr_db") is None else decibels("The policy's mean SNR", about["mean_snr_db"]),
    )


def _sum(entry: dict[str, Any]) -> EffectiveSnrModel:
    return EffectiveSnrModel(
        float(entry["scale"]), float(entry["saturation"]), float(entry["first"]), bool(entry["equal"])
    )


def _outage(entry: dict[str, Any]) -> Outage:
    outage = Outage(*(tuple(map(float, entry[name])) for name in Outage._fields))
    if not (0 < len(outage.chance) == len(outage.snr_db) and all(0 <= chance <= 1 for chance in outage.chance)):
        raise ValueError("a table of Pb is damaged")
    return outage
