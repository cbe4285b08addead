"""Training from Python."""

from collections.abc import Mapping
from inspect import signature
from typing import Any

from lightning.pytorch import Trainer

from sdelearn.datamodules import FileData
from sdelearn.errors import InputError
from sdelearn.models.base import LearnedModel
from sdelearn.run.run import Run
from sdelearn.settings import plain
from sdelearn.training.module import SpectralODE


def fit(
    observations: Any,
    *,
    test: Any = None,
    seed: int = 0,
    trainer: Mapping[str, Any] | Trainer | None = None,
    verbose: bool = True,
    **options: Any,
) -> LearnedModel:
    """Learn dynamics as `sdelearn fit --data.path` does, and leave the same run folder.

    Args:
        observations: what `read` returns, or anything that it takes.
        test: separate data to test on.
        seed: as --seed_everything.
        trainer: the --trainer flags, such as {"max_time": "00:00:01:00"}; or a fresh Trainer.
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
    if observations is None:
        raise InputError("fit needs data: a path, arrays by name, or an xarray object.")
    module = SpectralODE(**{name: options[name] for name in options if name in model_names})
    data_options = {name: options[name] for name in options if name in data_names}
    data = FileData(path=observations, test_path=test, **data_options)
    data.seed = plain(seed)

    run = Run(module, data, {"enable_progress_bar": verbose})
    run.say = print if verbose else lambda _: None
    if isinstance(trainer, Trainer) and trainer.lightning_module is None:
        run.given = trainer
    elif isinstance(trainer, Mapping | None):
        run.trainer_options |= {name: plain(value) for name, value in (trainer or {}).items()}
    else:
        raise InputError(
            "trainer must be a dict of --trainer flags, or a Trainer that has not been used yet."
        )
    run.fit()
    return module.learned()
