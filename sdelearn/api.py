"""Training from Python."""

import os
from collections.abc import Mapping
from inspect import signature
from typing import Any

from sdelearn.datamodules import FileData
from sdelearn.errors import InputError
from sdelearn.learned import LearnedModel
from sdelearn.observations import Observations, read
from sdelearn.run.run import Run
from sdelearn.training.module import SpectralODE


def fit(
    observations: Any,
    *,
    test: Any = None,
    seed: int = 0,
    trainer: Mapping[str, Any] | None = None,
    verbose: bool = True,
    **options: Any,
) -> LearnedModel:
    """Learn dynamics as `sdelearn fit --data.path` does, and leave the same run folder.

    Args:
        observations: what `read` returns, or anything that it takes.
        test: separate data to test on.
        seed: as --seed_everything.
        trainer: the --trainer flags, such as {"max_time": "00:00:01:00"}.
        verbose: whether to print what was understood, the progress and the errors.
        **options: the --data and --model flags by their last names, such as train_until=5
            or dynamics="operator".
    """
    model_names, data_names = (
        signature(SpectralODE).parameters,
        {*FileData().settings, "cache_dir"} - {"path", "test_path"},
    )
    if unknown := [name for name in options if name not in model_names and name not in data_names]:
        raise InputError(
            f"fit has no option {unknown[0]!r}. It has "
            f"{', '.join(sorted([*data_names, *model_names]))}."
        )
    # Stored settings are plain values, which NumPy's numbers are not.
    options = {name: _plain(value) for name, value in options.items()}
    module = SpectralODE(**{name: options[name] for name in options if name in model_names})
    data = FileData(**{name: options[name] for name in options if name in data_names})

    def source(given: Any) -> str | Observations:
        return (
            os.fspath(given) if isinstance(given, str | os.PathLike) else read(given, **data.hints)
        )

    data.source, data.test_source = source(observations), None if test is None else source(test)
    trainer_options = {"enable_progress_bar": verbose} | {
        name: _plain(value) for name, value in (trainer or {}).items()
    }
    Run(module, data, trainer_options, int(seed), say=print if verbose else lambda _: None).fit()
    return module.learned()


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if hasattr(value, "item") else value
