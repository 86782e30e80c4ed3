"""Groups of flags that are defined once and shared by the commands."""

import inspect
from collections.abc import Callable
from typing import Any


class Options:
    """The base of a dataclass whose fields are flags. A command takes one as a single parameter."""


def with_groups_expanded(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as Typer wants it, with a parameter for each flag of each group."""
    groups: dict[str, type] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if inspect.isclass(parameter.annotation) and issubclass(parameter.annotation, Options):
            groups[name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter)

    def expanded(**flags: Any) -> None:
        built = {
            name: group(
                **{field: flags.pop(field) for field in inspect.signature(group).parameters}
            )
            for name, group in groups.items()
        }
        command(**flags, **built)

    keywords = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in parameters]
    expanded.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    expanded.__annotations__ = {p.name: p.annotation for p in parameters}
    expanded.__doc__ = command.__doc__
    return expanded
