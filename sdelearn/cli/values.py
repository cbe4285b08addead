"""Refusing a flag's value before torch loads.

Only values that are certainly wrong are refused; the classes that take them check the rest.
"""

import re
from argparse import Namespace

from sdelearn import choices
from sdelearn.cli.flags import Flag, basis_names, flags_of, problem_flags, trainer_flags
from sdelearn.errors import InputError

_WORD = re.compile(r"[a-z][a-z_]*")
_BOOLEANS = ("true", "false", "yes", "no", "on", "off")  # as YAML reads them


def check_values(options: Namespace) -> None:
    """Refuse bad values among the flags of fit or test, as `parse` gives them."""
    data = [*flags_of("FileData", "FieldData"), *problem_flags()]
    groups = {"model": flags_of("SpectralODE"), "data": data, "trainer": trainer_flags()}
    for group, flags in groups.items():
        for flag in flags:
            text = getattr(options, f"{group}.{flag.name}" if group == "trainer" else flag.name)
            if text is not None and text.lower() not in ("null", "~", ""):
                _check(group, flag, text)


def _check(group: str, flag: Flag, text: str) -> None:
    kinds, name = set(re.findall(r"\w+", flag.annotation)) - {"None", "Optional"}, flag.name
    if kinds in ({"int"}, {"float"}):
        try:
            number = int(text) if text.removeprefix("-").isdecimal() else float(text)
        except ValueError:  # YAML has further ways to write a number, but none is a word
            if _WORD.fullmatch(text):
                raise InputError(f"--{group}.{name} must be a number, not {text!r}.") from None
        else:
            choices.check(group, **{name: number})
    elif kinds == {"bool"} and text.lower() not in _BOOLEANS:
        raise InputError(f"--{group}.{name} must be true or false, not {text!r:.60}.")
    elif kinds == {"str"} and _WORD.fullmatch(text):
        choices.check(group, **{name: text})
    elif name == "basis" and _WORD.fullmatch(text) and text not in ("auto", *basis_names()):
        raise InputError(
            f"There is no basis {text!r}. Set --data.basis to one of {', '.join(basis_names())}."
        )
