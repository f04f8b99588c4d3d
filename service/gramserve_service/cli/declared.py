"""Making a command's flags from a dataclass of options, or from groups that commands share."""

import dataclasses
import functools
import inspect
import typing
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from gramserve.internal.options import Between, Option, as_flag
from gramserve_service.settings import Flags


def with_groups(command: Callable[..., Any]) -> Callable[..., Any]:
    """Offer a group's flags in place of each parameter that is annotated with `Flags`."""
    parameters, groups = list[inspect.Parameter](), {}
    for name, parameter in inspect.signature(command).parameters.items():
        group = typing.get_args(parameter.annotation)[-1:]
        if group and isinstance(group[0], Flags):
            groups[name] = with_groups(group[0].make)
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    @functools.wraps(command, updated=())
    def run(**given: Any) -> Any:
        for name, make in groups.items():
            flags = inspect.signature(make).parameters
            given[name] = make(**{flag: given.pop(flag) for flag in flags})
        return command(**given)

    return _taking(parameters, run)


def _taking(parameters: list[inspect.Parameter], command: Any) -> Callable[..., Any]:
    """Make Typer see these parameters as a command's."""
    command.__signature__ = inspect.Signature(parameters)
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    return typing.cast(Callable[..., Any], command)


def with_options(declaration: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Offer a dataclass's options in place of a command's `**options`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        *own, _ = inspect.signature(command).parameters.values()
        declared = [field for field in dataclasses.fields(declaration) if field.metadata]
        declared.sort(key=lambda field: field.default is not dataclasses.MISSING)
        return _taking([*map(_parameter, declared), *own], command)

    return decorate


def _parameter(field: dataclasses.Field[Any]) -> inspect.Parameter:
    option: Option = field.metadata["option"]
    required = field.default is dataclasses.MISSING
    kinds = typing.get_args(field.type) or (field.type,)
    kind: Any = str if str in kinds else kinds[0]  # text, wherever text is one of the choices
    if required and not option.flags:
        if any(typing.get_origin(each) is Sequence for each in (field.type, *kinds)):
            kind = list[str]
        flag = typer.Argument(metavar=option.metavar, help=option.help)
    else:
        names = option.flags or (as_flag(field.name),)
        flag = typer.Option(*names, metavar=_metavar(option, kind), help=_help(option))
    return inspect.Parameter(
        field.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if required else field.default,
        annotation=Annotated[kind | None if field.default is None else kind, flag],
    )


def _names(option: Option) -> list[str]:
    return [] if isinstance(option.allowed, range | Between) else list(option.allowed or ())


def _metavar(option: Option, kind: type) -> str | None:
    return None if kind is bool else option.metavar or "|".join(_names(option)) or "N"


def _help(option: Option) -> str:
    choices = f" One of {', '.join(_names(option))}." if option.metavar and _names(option) else ""
    usual = f"{option.usual:g}" if isinstance(option.usual, float) else option.usual
    return option.help + choices + (f"  [default: {usual}]" if usual else "")
