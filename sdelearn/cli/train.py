"""`sdelearn fit` and `sdelearn test`, through LightningCLI."""

import json
import re
from argparse import ArgumentParser, Namespace
from functools import partial
from typing import Any, NoReturn

from lightning.pytorch.cli import LightningArgumentParser, LightningCLI

from sdelearn.cli import closure
from sdelearn.datamodules import DATA_MODULES, FieldData, FileData
from sdelearn.errors import InputError
from sdelearn.run.run import Run
from sdelearn.run.stored import StoredRun
from sdelearn.run.trainer import TRAINER_DEFAULTS, explaining_lightning
from sdelearn.training.module import SpectralODE


def _raise_own_cause(error: BaseException | None) -> None:
    """Raise the InputError behind an error, if any, since jsonargparse wraps ours in its own."""
    while error is not None:
        if isinstance(error, InputError):
            raise error from None
        error = error.__cause__


class _Parser(LightningArgumentParser):
    def add_class_arguments(self, kind: Any, *args: Any, **kwargs: Any) -> list[str]:
        """Add a class's flags, but keep the closure as plain values for `closure.build`."""
        if kind is not SpectralODE:
            return super().add_class_arguments(kind, *args, **kwargs)
        added = super().add_class_arguments(kind, *args, **kwargs, skip={"closure"})
        self.add_argument("--model.closure", type=closure.read_entry)
        return added

    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        """Raise a short error, where jsonargparse prints its usage and every type that it tried."""
        _raise_own_cause(ex)  # a nested parser has explained it already
        if "dot import path" in message and '"data"' in message:
            raise InputError(
                f"There are no such data. Set --data to one of {', '.join(DATA_MODULES)}."
            )
        if unfit := re.match(r"Option '(\w+)' is not accepted", message):
            raise InputError(
                f"The setting {unfit[1]} does not apply here. Files and built-in problems have "
                "different --data flags, which must follow --data NAME; see `sdelearn fit --help`."
            )
        noise = r"Subtypes|Errors:|Given value type|NoneType|Does not validate"
        lines = [line.strip(" -.") for line in message.splitlines() if not re.search(noise, line)]
        text = ". ".join(filter(None, lines)).replace(":. ", ": ")
        text = re.sub(r'Parser key "([\w.]+)"', r"--\1", re.sub(r"<class '(\w+)'>", r"\1", text))
        raise InputError(f"{text}. See `sdelearn fit --help`.") from ex


class _CLI(LightningCLI):
    """Parses flags and configs into a module, data and the Trainer's arguments."""

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--ckpt_path", type=str | None)
        parser.set_defaults({"data": {"class_path": f"sdelearn.datamodules.{FileData.__name__}"}})

    def instantiate_classes(self) -> None:
        self.closure_entry = self.config.model.closure
        if self.closure_entry is not None:
            self.config.model.closure = closure.build(self.closure_entry)
        try:
            super().instantiate_classes()
        except (ValueError, TypeError) as error:
            _raise_own_cause(error)
            self.parser.error(str(error))

    def instantiate_trainer(self, **kwargs: Any) -> Any:
        """Only record the Trainer's options: `Run` makes it, as it does for `sdelearn.fit`."""
        defaults = self.parser.get_defaults().trainer
        given = vars(self.config_init.trainer)
        self.trainer_options = {
            name: value for name, value in given.items() if value != defaults[name]
        }


def configure(arguments: list[str], checkpoint: str | None = None) -> Run:
    """The run that these flags describe. A checkpoint's settings come first, so flags override."""
    early = ArgumentParser(add_help=False, allow_abbrev=False)
    early.add_argument("--ckpt_path", default=checkpoint)
    checkpoint = early.parse_known_args(arguments)[0].ckpt_path
    stored = StoredRun.open(checkpoint) if checkpoint else None
    earlier = ["--config", json.dumps(stored.settings)] if stored else []
    with explaining_lightning():
        cli = _CLI(
            SpectralODE,
            FieldData,
            subclass_mode_data=True,
            args=[*earlier, *arguments],
            run=False,
            parser_class=_Parser,
            parser_kwargs={"prog": "sdelearn"},
            trainer_defaults=TRAINER_DEFAULTS,
            seed_everything_default=0,
            save_config_callback=None,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
        )
    if stored is None and cli.config.ckpt_path:  # named in a config file
        return configure(arguments, cli.config.ckpt_path)
    cli.datamodule.seed = int(cli.config.seed_everything)
    job = Run(cli.model, cli.datamodule, cli.trainer_options, stored, partial(print, flush=True))
    job.closure_entry = cli.closure_entry
    return job


def run(options: Namespace) -> None:
    job = configure(options.arguments)
    if options.command == "fit":
        job.fit()
    elif job.stored is None:
        raise InputError("There is nothing to test. Name the model with --ckpt_path CKPT.")
    else:
        job.test()
