"""The commands' arguments and their help."""

import argparse
import csv
import json
import os
import re
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from obsfilt._base.limits import MAX_STEPS
from obsfilt._cli import designing, estimating, fitting, reducing
from obsfilt._cli.kinds import KINDS
from obsfilt._files.times import SECONDS_IN

_EXIT_CODES = """exit codes:
  0  done
  2  a mistake in the command or in a file
  3  no such observer exists
  4  an answer could not be verified
  5  the system refused: permission, disk, memory, or a missing extra"""


def build_parser() -> argparse.ArgumentParser:
    """The parser, whose result has the function to run as its `command`."""
    parser = argparse.ArgumentParser(
        prog="obsfilt",
        description="Design, check and run optimal observers and filters for linear plants.",
        epilog=_EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"obsfilt {version('obsfilt')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(name: str, command: Callable[..., Any], summary: str) -> argparse.ArgumentParser:
        child = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        child.set_defaults(command=command)
        # Before Python 3.14, argparse takes a list such as -1,-2 for a flag.
        vars(child)["_negative_number_matcher"] = re.compile(r"-\.?\d")
        return child

    _add_plant(add("check", designing.check, "report what can be estimated of a plant"))
    _add_design(add("design", designing.design, "design an observer, certify it and save it"))
    _add_run(add("run", estimating.run, "run a saved observer over a record"))
    _add_filter(add("filter", estimating.filter_record, "filter or smooth a record with gaps"))
    _add_fit(add("fit", fitting.fit, "fit the variances of a plant's noises to a record"))
    _add_study(add("montecarlo", designing.study, "measure an observer's error by simulation"))
    _add_reduce(add("reduce", reducing.reduce, "make a small plant that responds as a large one"))
    return parser


def _add_plant(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "plant", metavar="PLANT", help="a .json, .npz or .mat file, or a set like A.mtx"
    )
    add = parser.add_argument_group("what the plant file leaves out").add_argument
    add("--dt", type=float, help="the file's sampling period, or 0 for continuous time")
    for role, meaning in (("known", "u"), ("noise", "w"), ("unknown", "d")):
        add(
            f"--{role}",
            type=_inputs,
            metavar="INPUTS",
            help=f"the columns of B that are {meaning}: indices from 0, names, or all",
        )
    add(
        "--Q",
        type=_value,
        metavar="LEVEL",
        help="of the noise inputs, or else of each state: the variance in a step, or for a "
        "continuous plant the intensity (spectral density)",
    )
    add(
        "--R",
        type=_value,
        metavar="LEVEL",
        help="of the noise added to each sensor: a variance, or for a continuous plant an "
        "intensity, so that with --discretize H a sample has the variance R / H",
    )
    add(
        "--set",
        type=_assignment,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="any matrix, as a list, a variable or a file: Cz=[[1,0]], Bw=B1, C=B.T, E=M.mtx",
    )
    add("--discretize", type=float, metavar="H", help="sample a continuous plant with period H")


def _add_design(parser: argparse.ArgumentParser) -> None:
    _add_plant(parser)
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="OBSERVER", help="a .json, .npz or .mat file")
    add("--kind", type=str.lower, choices=KINDS, default="optimal", help="default: optimal")
    add("--low-rank", action="store_true", help="a small filter for a large sparse plant")

    def option(flag: str, text: str, *aliases: str, **how: Any) -> None:
        """It is None unless it is given, and its help names the kinds that take it."""
        name = flag[2:].replace("-", "_")
        kinds = ", ".join(word for word, kind in KINDS.items() if name in kind.options)
        how = how or {"action": "store_true"}
        add(flag, *aliases, default=None, help=f"{text} [{kinds}]", **how)

    add = parser.add_argument_group("options, with the kinds that take them").add_argument
    text = "default: h2, but hinf for functional and reduced"
    option("--objective", text, type=str.lower, choices=("h2", "hinf", "mixed"))
    option("--gamma", "the H-infinity level (default: the least)", type=float, metavar="G")
    option("--method", "default: auto", choices=("auto", "riccati", "lmi"))
    option("--delay", "estimate z(k - K) (default: the least delay)", type=_count, metavar="K")
    option("--no-feedthrough", "the predictor form, with Dy = 0")
    option("--poles", "the free poles, as in -2,-1+3j,-1-3j", type=_poles, metavar="POLES")
    option("--decay", "every pole decays faster than exp(-RATE t)", type=float, metavar="RATE")
    option("--radius", "every pole is stable and smaller than R", type=float, metavar="R")
    option("--least-order", "look for an observer with few states")
    option("--known-start", "allow unstable zeros as poles; run it with --x0")
    option("--tol", "the rank tolerance", type=float, metavar="TOL")
    option("--uncorrelated", "keep the current noise out of the error")
    option("--T", "the state follows T x, as in [[0,1]]", type=_value, metavar="MATRIX")
    option("--order", "search for a T with N rows", type=_count, metavar="N")
    option("--initial-weight", "the inverse variance of the start", type=_value, metavar="W")
    option("--period", "the time between samples", "--h", type=float, metavar="H")
    option("--observed", "track the N rightmost modes (default: all)", type=_count, metavar="N")
    option("--weight", "of the errors in the cost: a number or a matrix", type=_value, metavar="W")
    option("--starts", "of the search (default: 48)", type=_count, metavar="N")
    option("--seed", "of those starts (default: 0)", type=_count, metavar="S")
    option("--threads", "default: every core", type=_count, metavar="N")


def _add_reduce(parser: argparse.ArgumentParser) -> None:
    _add_plant(parser)
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="SMALL", help="a .json, .npz or .mat file")
    add("--tol", type=float, default=1e-6, metavar="T", help="of each input's peak (default: 1e-6)")
    add("--progress", action="store_true", help="report from the start, not only after 10 s")


def _add_record(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="DATA.csv", help="the record, as text or .xlsx, or - for standard input")
    add(
        "--y",
        type=_names,
        metavar="COLUMNS",
        help="the measurements, with commas: header names, or numbers from 1 as in 2 or col2",
    )
    add("--u", type=_names, metavar="COLUMNS", help="the known inputs, likewise")
    add("--x0", type=_value, metavar="STATE", help="the plant's state at the start, as in 1,0")
    add = parser.add_argument_group("what the record leaves in doubt").add_argument
    add("--time", type=_names, metavar="COLUMNS", help="the time column to carry, or '' for none")
    add("--time-unit", type=_unit, metavar="UNIT", help="of that column: ns, us, ms, s, min, ...")
    add(
        "--plant-unit",
        type=_unit,
        metavar="UNIT",
        help="of the plant's time (default with --time-unit: s)",
    )
    add("--dates", choices=("dmy", "mdy"), help="whether 01/02/2024 has the day or the month first")
    add("--skip-rows", type=_length, default=0, metavar="N", help="pass over the first N rows")
    add(
        "--drop-rows",
        type=_rows,
        default=[],
        metavar="ROWS",
        help="leave out these rows, counted from the top of the file, as in 2,50-60",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook, by name or number")
    add("--decimal", choices=".,", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="such as cp1251")


def _add_filtered_record(parser: argparse.ArgumentParser) -> None:
    """All the flags that `readings.read_record` needs."""
    _add_record(parser)
    add = parser.add_argument
    add("--P0", type=_value, metavar="VARIANCE", help="of that state (default: a diffuse start)")
    add(
        "--use-time",
        action="store_true",
        help="go by the record's stamps, instead of one step a row; the plant may be continuous",
    )
    add(
        "--variance",
        type=_variances,
        metavar="NUMBERS_OR_COLUMNS",
        help="of a reading (no intensity), for all sensors or each, in place of the plant's own",
    )
    add(
        "--gate",
        type=float,
        metavar="K",
        help="set aside a reading that is more than K standard deviations from its prediction",
    )


def _add_estimates(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", metavar="OUT.csv", help="default: standard output")
    add("--names", action="store_true", help="head the columns with the model's names for z")
    add("--plot", metavar="FILE", help="draw the estimates into a .png, .svg or .pdf file")


def _add_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("observer", metavar="OBSERVER", help="a file from obsfilt design")
    _add_record(parser)
    _add_estimates(parser)
    parser.add_argument(
        "--discretize", type=float, metavar="H", help="run a continuous observer with period H"
    )
    parser.set_defaults(use_time=False, variance=None, forecast=0, deviation=False)


def _add_filter(parser: argparse.ArgumentParser) -> None:
    _add_plant(parser)
    _add_filtered_record(parser)
    _add_estimates(parser)
    add = parser.add_argument
    add("--smooth", action="store_true", help="use the whole record for each estimate")
    add("--forecast", type=_length, default=0, metavar="N", help="add N rows after the last")
    add("--deviation", action="store_true", help="add the standard deviation of each estimate")
    add("--report", action="store_true", help="say on standard error whether the model fits")


def _add_fit(parser: argparse.ArgumentParser) -> None:
    _add_plant(parser)
    _add_filtered_record(parser)
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FITTED", help="a .json, .npz or .mat file")
    add("--report", action="store_true", help="also test whether the fitted plant is consistent")
    add("--progress", action="store_true", help="show a progress bar, also off a terminal")


def _add_study(parser: argparse.ArgumentParser) -> None:
    _add_plant(parser)
    add = parser.add_argument
    add("observer", metavar="OBSERVER", help="a file from obsfilt design")
    add("--trials", type=_count, required=True, metavar="N", help="the number of trials")
    add("--steps", type=_count, required=True, metavar="K", help="the length of each")
    add("--seed", type=_count, metavar="S", help="default: a fresh one, which is printed")
    add("--threads", type=_count, metavar="N", help="default: every core")
    add("--progress", action="store_true", help="show a progress bar")
    add("--plot", metavar="FILE", help="draw the error's spread into a .png, .svg or .pdf file")


def _names(text: str) -> list[str]:
    cells = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    return [cell.strip() for cell in cells if cell.strip()]


def _variances(text: str) -> list[float | str]:
    """Numbers, and names of columns."""
    entries: list[float | str] = []
    for entry in _names(text.strip("[]") if text.startswith("[") else text):
        try:
            entries.append(number := float(entry))
        except ValueError:
            entries.append(entry)
            continue
        if not number >= 0:
            raise argparse.ArgumentTypeError(f"a variance is zero or more, not {entry}")
    return entries


def _unit(text: str) -> float:
    """The seconds in a unit of time."""
    if text.casefold() not in SECONDS_IN:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not one of ns, us, ms, s, min, h, day, week, month, quarter and year"
        )
    return SECONDS_IN[text.casefold()]


def _rows(text: str) -> list[range]:
    found = []
    for part in text.split(","):
        match = re.fullmatch(r" *(\d{1,18})(?:-(\d{1,18}))? *", part)
        if not match or not 0 < int(match[1]) <= int(match[2] or match[1]):
            raise argparse.ArgumentTypeError(f"{part!r} is not a row from 1, or rows such as 50-60")
        found.append(range(int(match[1]), int(match[2] or match[1]) + 1))
    return found


def _length(text: str) -> int:
    """A number of rows."""
    if not 0 <= (count := _count(text)) <= MAX_STEPS:
        raise argparse.ArgumentTypeError(f"{text} is not between 0 and {MAX_STEPS:,}")
    return count


def _inputs(text: str) -> str | list[int | str]:
    return text if text == "all" else [int(n) if n.isdecimal() else n for n in _names(text)]


def _count(text: str) -> int:
    """A whole number, which may be written as 1e6."""
    try:
        if text.isdecimal() or float(text).is_integer():
            return int(text) if text.isdecimal() else int(float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def _value(text: str) -> Any:
    """A number, numbers with commas between, a JSON list, None, or a variable's or file's name."""
    try:
        if text.lstrip().startswith("["):
            return json.loads(text)
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        if text[:1].isalpha() or os.path.isfile(os.path.expanduser(text)):
            return None if text in ("None", "none", "null") else text
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number or a list such as 1,2 or [[1,0],[0,2]]"
        ) from None
    return numbers if len(numbers) > 1 else numbers[0]


def _poles(text: str) -> list[complex]:
    """Numbers with commas between, perhaps in brackets; i or j marks an imaginary part."""
    parts = re.sub(r"i\b", "j", "".join(text.split())).strip("[]").split(",")
    try:
        return [complex(part) for part in parts if part]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as -2,-1+3j,-1-3j") from None


def _assignment(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip().isidentifier():
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form KEY=VALUE")
    return key.strip(), _value(value.strip())
