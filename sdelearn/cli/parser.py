"""The command line's first reading: help, and the names of flags.

The values of fit's and test's flags are then LightningCLI's to parse.
"""

import argparse
import difflib
from collections.abc import Iterable
from typing import NoReturn

from sdelearn.cli.flags import Flag, flags_of, problem_flags, problem_names, trainer_flags

_HINTS = (
    "axes",
    "fields",
    "inputs",
    "select",
    "positions",
    "spacing",
    "missing",
    "encoding",
    "decimal",
    "date_format",
    "sheet",
)
_STATEMENT = ("known", "boundary", "initial", "observed")
_TRAINER_HELP = {
    "max_time": "End the whole fit after this long: DD:HH:MM:SS, or seconds.",
    "max_epochs": "Stop after this many epochs.",
    "devices": "The number of processes on each node.",
    "accelerator": "cpu (the default) or gpu.",
    "default_root_dir": "Where lightning_logs/ goes.",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"Error: {message}. See `{self.prog} --help`.\n")


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="sdelearn",
        description="Learn the dynamics of a field from snapshots, and forecast with them.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    for name, (module, declare, purpose) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=purpose,
            description=purpose.capitalize() + ".",
            usage="%(prog)s [flags]" if module == "train" else None,
            allow_abbrev=False,
        )
        command.set_defaults(module=module)
        if name in arguments:
            declare(command)

    options, unknown = parser.parse_known_args(arguments)
    if options.version:
        from importlib.metadata import version

        print(f"sdelearn {version('sdelearn')}")
        parser.exit()
    if options.command is None:
        if unknown:
            parser.error(f"There is no flag {unknown[0]}")
        parser.print_help()
        parser.exit(2)
    _refuse_unknown(commands.choices[options.command], unknown)
    return options


def join_negative_values(arguments: list[str]) -> list[str]:
    """Join a value such as -u_x or -5:5:0.1 to its flag, since argparse would take it for one."""
    joined: list[str] = []
    for argument in arguments:
        takes_value = bool(joined) and joined[-1].startswith("--") and "=" not in joined[-1]
        if (
            takes_value
            and argument.startswith("-")
            and not argument.startswith("--")
            and argument not in ("-c", "-h")
        ):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def _refuse_unknown(command: argparse.ArgumentParser, unknown: list[str]) -> None:
    known = list(command._option_string_actions)
    value_follows = False
    for argument in unknown:
        flag = argument.partition("=")[0]
        # LightningCLI's longer spellings: --data.init_args.order, --trainer.callbacks+ and so on.
        plain = ".".join(flag.replace(".init_args", "").rstrip("+").split(".")[:2])
        if plain in known or (value_follows and not flag.startswith("--")):
            value_follows = plain in known and "=" not in argument
        elif not flag.startswith("-"):
            command.error(f"{argument!r} belongs to no flag; a file is given as --data.path FILE")
        else:
            same_name = [
                name for name in known if name.endswith("." + flag.lstrip("-").split(".")[-1])
            ]
            close = same_name or difflib.get_close_matches(flag, known, 1)
            command.error(
                f"There is no flag {flag}" + (f"; the nearest is {close[0]}" if close else "")
            )


def _add_group(
    command: argparse.ArgumentParser, title: str, prefix: str, flags: Iterable[Flag]
) -> None:
    group = command.add_argument_group(title)
    for flag in flags:
        default = "" if flag.default == "None" else f" (default: {flag.default})"
        kind = flag.annotation.removesuffix(" | None")
        group.add_argument(
            f"--{prefix}.{flag.name}",
            dest=flag.name,
            metavar={"int": "N", "float": "X", "bool": "true|false"}.get(kind, "TEXT"),
            type=float if kind == "float" and not command.usage else str,
            help=(flag.help + default).replace("%", "%%"),
        )


def _declare_training(command: argparse.ArgumentParser) -> None:
    command.add_argument("-c", "--config", metavar="FILE", help="A YAML file of these settings.")
    command.add_argument(
        "--ckpt_path", metavar="CKPT", help="The checkpoint to test, or to resume from."
    )
    command.add_argument(
        "--data", metavar="NAME", help=f"A built-in problem: {', '.join(problem_names())}."
    )
    command.add_argument(
        "--seed_everything", metavar="N", help="The seed of data, splits and weights (default: 0)."
    )
    command.add_argument(
        "--print_config", nargs="?", metavar="", help="Print all settings, and stop."
    )
    for name in ("--model", "--trainer", "--data.class_path", "--data.init_args", "--data.help"):
        command.add_argument(name, nargs="?", help=argparse.SUPPRESS)
    _add_group(command, "your data", "data", flags_of("FileData"))
    _add_group(command, "built-in problems", "data", problem_flags())
    _add_group(command, "representation", "data", flags_of("FieldData"))
    _add_group(command, "model", "model", flags_of("SpectralODE"))
    group = command.add_argument_group("trainer", "Lightning's other --trainer flags work too.")
    for flag in trainer_flags():
        group.add_argument(
            f"--trainer.{flag.name}",
            metavar="VALUE",
            help=_TRAINER_HELP.get(flag.name, argparse.SUPPRESS),
        )


def _declare_hints(command: argparse.ArgumentParser) -> None:
    hints = [flag for flag in flags_of("FileData") if flag.name in _HINTS]
    _add_group(command, "hints for ambiguous files", "data", hints)
    command.set_defaults(hint_names=_HINTS)


def _declare_predict(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--ckpt_path", metavar="CKPT", required=True, help="The trained model.")
    add("--config", metavar="FILE", help="The config that names its closure, if it has one.")
    add(
        "--data.path",
        dest="path",
        metavar="FILE",
        required=True,
        help="The state to start from: of each trajectory, the last snapshot up to the first of "
        "the times.",
    )
    add(
        "--times",
        required=True,
        help="START:STOP:STEP, with STOP included, or a comma list; dates if the data had dates.",
    )
    add(
        "--points",
        help="Where to forecast: START:STOP:STEP or a comma list, axes separated by ';'. "
        "By default, the start's positions.",
    )
    add(
        "--interval",
        metavar="LEVEL",
        type=float,
        nargs="?",
        const=0.95,
        help="Also write a band, as FIELD_low and FIELD_high, at this level (default: 0.95).",
    )
    add("--output", metavar="FILE", required=True, help="A .nc, .npz or .csv file.")
    _declare_hints(command)


def _declare_samples(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--data.path",
        dest="path",
        metavar="FILE",
        help="The samples' times and positions: a CSV table of those, or any data.",
    )
    add("--times", help="In place of a file: START:STOP:STEP, with STOP included, or a comma list.")
    add("--points", help="The positions at those times, with axes separated by ';'.")
    add("--output", metavar="FILE", help="A .csv file for the table.")
    _declare_hints(command)


def _declare_simulate(command: argparse.ArgumentParser) -> None:
    command.add_argument("--ckpt_path", metavar="CKPT", help="The fitted model, if there is one.")
    command.add_argument(
        "--constants", metavar="TEXT", help='Their values, such as "D = 0.13, v = 2.5".'
    )
    _declare_samples(command)
    stated = [flag for flag in flags_of("SpectralODE") if flag.name in _STATEMENT]
    _add_group(command, "in place of a fitted model", "model", stated)
    command.set_defaults(statement_names=_STATEMENT)


def _declare_compare(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "fits", metavar="[NAME=]FIT", nargs="+", help="Checkpoints, or the folders of runs."
    )
    command.add_argument("--output", metavar="FILE", help="A .csv file for the table.")


def _declare_plan(command: argparse.ArgumentParser) -> None:
    command.add_argument("--ckpt_path", metavar="CKPT", required=True, help="The fitted model.")
    _declare_samples(command)


def _declare_inspect(command: argparse.ArgumentParser) -> None:
    command.add_argument("path", metavar="FILE", help="A file, a folder, or a quoted pattern.")
    command.add_argument(
        "--output",
        metavar="FILE",
        help="The picture; by default FILE's name with .inspect.png, in this folder.",
    )
    _declare_hints(command)
    chosen = [
        flag for flag in flags_of("FieldData") if flag.name in ("basis", "order", "hyperbolicity")
    ]
    _add_group(command, "representation", "data", chosen)


def _declare_report(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "run", metavar="RUN", help="A run's folder, such as lightning_logs/version_0."
    )
    command.add_argument("--output", metavar="FILE", help="The page (default: RUN/report.html).")
    command.add_argument(
        "--figures", metavar="FOLDER", help="Also save each figure there, and its numbers as CSV."
    )
    command.add_argument(
        "--format", metavar="KIND", help="Of those figures: pdf (the default) or svg."
    )


def _declare_study(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "studies", metavar="FILE", nargs="+", help="Study files, such as configs/studies/*.yaml."
    )
    command.add_argument(
        "--output",
        metavar="FOLDER",
        default="studies",
        help="Where results go, and are resumed from (default: studies).",
    )


_COMMANDS = {
    "fit": ("train", _declare_training, "learn a model from your data or a built-in problem"),
    "test": ("train", _declare_training, "score a trained model"),
    "predict": ("predict", _declare_predict, "write a forecast to a file"),
    "simulate": (
        "simulate",
        _declare_simulate,
        "run an experiment, fitted or not, with any constants",
    ),
    "compare": ("compare", _declare_compare, "rank fits of the same samples"),
    "plan": ("plan", _declare_plan, "tell what further samples would do to each error"),
    "inspect": ("inspect", _declare_inspect, "show what a file holds, and how well bases fit it"),
    "report": ("report", _declare_report, "write one HTML page about a run"),
    "study": ("study", _declare_study, "run a grid of settings and seeds, and tabulate it"),
}
