"""Describe harqsim's public interface, for test_released.py to compare with that of the last release.

To record a release, run this file with that release installed, in an empty folder:

    python tests/released.py > tests/data/released-interface.json
"""

import inspect
import json
import re
import warnings
from pathlib import Path

from click.testing import CliRunner

import harqsim
from harqsim.cli import cli

CONFIGURED_COMMANDS = ("measure", "bler", "simulate")

_LINK = "--mcs 4 --prbs 1 --workers 1"
_CURVE = "--errors 5 --min-per 0.2 --workers 1"
_TABLE = "data/lte/rate-2.25_offset-6.25.h5"
_FEW = "--mean-snr 10 --workers 1"
_DRAWN = f"--drawn --cycles 64 {_FEW}"
# Each prints rows, and they run in this order in the folder that `harqsim examples` fills.
COMMANDS = [
    f"bler --mcs 4,5 --prbs 1 {_CURVE} --rounds 2 --snr 0 --snr-unit ebn0 --bound",
    f"bler --mcs 4 --prbs 1 {_CURVE} --at-bler 0.5 --bound",
    f"measure {_LINK} --snr 0 --max-packets 8 -o one.h5",
    f"measure {_LINK} --scs 15,30 --snr 0 --max-packets 8 -o two",
    f"measure {_LINK} --dry-run -o dry.h5",
    "show two",
    f"show {_TABLE} --rounds 2",
    f"show {_TABLE} --rounds 2 --at-per 0.1",
    f"optimize {_TABLE} --scheme layered,adaptive --rounds 2 --mean-snr 10",
    "optimize --synthetic --scheme xp,fixed-outage,aon --rounds 2 --mean-snr 10",
    "optimize --synthetic --scheme layered --rounds 2 --gain-at 2",
    "optimize data/family --best --scheme one-shot --rounds 1 --mean-snr 10",
    f"simulate {_LINK} --scheme ir --rounds 2 --mean-snr 3 --cycles 16",
    f"simulate {_TABLE} --scheme layered,stacked --rounds 2 {_DRAWN}",
    f"simulate data/family --link-adaptation --scheme ir --rounds 2 --drawn --slots 64 {_FEW}",
    "simulate --synthetic --scheme layered,ir --rounds 2 --mean-snr 5:20:5 --cycles 64 --gain-at 2 --workers 1",
    "simulate --synthetic --scheme ir --rounds 2 --at-percent 70 --cycles 64 --workers 1",
    "calibrate data/family/nr-1_mcs-00.h5 --channel TDLC300-100 --slots 128 --workers 1",
]
# Each writes rows to the file that its last word names.
WRITING_COMMANDS = [
    "export one.h5 -o table.csv",
    "optimize --synthetic --scheme layered --rounds 2 --mean-snr 10 --policy policy.csv",
]
# Each gives a data frame.
CALLS = [
    "bler(mcs=[4, 5], prbs=1, snr=0, max_packets=8, workers=1)",
    f"load('{_TABLE}').to_frame(2)",
    f"required_snr('{_TABLE}')",
    "optimize(Synthetic(), 'layered', 2, 10)",
    "gains(Synthetic(), 2, 'layered', 2)",
    "envelope('data/family', 'one-shot', 1, 10)",
    "make_policy(Synthetic(), rounds=2).to_frame()",
    "simulate(Synthetic(), 'layered', 2, 10, cycles=64, workers=1)",
    "trace(Synthetic(), 'layered', 2, 10, cycles=2)",
]


def signature(function):
    """List each parameter's name, kind and default. A required parameter has the default None."""
    return [[name, each.kind.name, _default(each)] for name, each in inspect.signature(function).parameters.items()]


def _default(parameter):
    if parameter.default is parameter.empty:
        return None
    return re.sub(r" at 0x\w+", "", repr(parameter.default))


def flags(command):
    """Map each of a command's flags to whether it takes a value."""
    options = [param for param in cli.commands[command].params if param.param_type_name == "option"]
    return {flag: not option.is_flag for option in options for flag in (*option.opts, *option.secondary_opts)}


def invoke(command):
    result = CliRunner().invoke(cli, command, catch_exceptions=False)
    assert result.exit_code == 0, f"{command}: {result.output}"
    return result


def columns():
    """Run all the commands and calls in the working folder, and return the columns of each."""
    invoke("examples")
    found = {command: invoke(f"{command} --format csv").stdout.splitlines()[0].split(",") for command in COMMANDS}
    for command in WRITING_COMMANDS:
        invoke(command)
        lines = Path(command.split()[-1]).read_text("utf-8-sig").splitlines()
        titles = next(line for line in lines if not line.startswith("#")).split(",")
        found[command] = [title for title in titles if "_part_" not in title]  # a long header fills several columns
    names = {name: getattr(harqsim, name) for name in harqsim.__all__}
    return found | {call: list(eval(call, names)) for call in CALLS}


def _signatures():
    """Include the public methods of classes, but not of the links, whose methods serve `measure`."""
    found = {}
    for name in harqsim.__all__:
        public = getattr(harqsim, name)
        if inspect.isclass(public) and issubclass(public, Exception):
            continue
        found[name] = signature(public)
        if inspect.isclass(public) and not name.endswith("Link"):
            for method, function in inspect.getmembers(public, inspect.isfunction):
                if not method.startswith("_") and "Not part of the public" not in (function.__doc__ or ""):
                    found[f"{name}.{method}"] = signature(function)
    return found


def _record():
    sections = {
        "names": {"harqsim": harqsim.__all__},
        "signatures": _signatures(),
        "flags": {command: flags(command) for command in cli.commands},
        "config keys": {
            command: [flag[2:] for flag in flags(command) if flag.startswith("--") and not flag.startswith("--help")]
            for command in CONFIGURED_COMMANDS
        },
        "columns": columns(),
    }
    texts = []
    for title, section in sections.items():
        lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in section.items())
        texts.append(f'"{title}": {{\n{lines}\n}}')
    return "{" + ",\n".join(texts) + "}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(_record())
