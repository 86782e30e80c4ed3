"""The flags that say which forecasts to give, in `forecast` and `predict`."""

from dataclasses import dataclass
from typing import Annotated, Any

from mixshrink.cli.groups import Options
from mixshrink.cli.options import flag
from mixshrink.errors import InputError

PANEL = "Forecasts"


@dataclass(frozen=True)
class Wanted(Options):
    """The arguments that every `predict` takes."""

    level: Annotated[
        float | None, flag("The intervals' coverage (default: a saved fit's, or 0.95).", "P", PANEL)
    ] = None
    quantiles: Annotated[str | None, flag("Such as 0.1,0.9.", "Q,Q", PANEL)] = None
    threshold: Annotated[
        float | None, flag("Give the chance of more than this (rain: 0).", "Y", PANEL)
    ] = None

    def __post_init__(self) -> None:
        from mixshrink.results.request import request_of

        request_of(self.level, self.arguments.get("quantiles"), self.threshold)

    @property
    def arguments(self) -> dict[str, Any]:
        try:
            shares = [] if self.quantiles is None else list(map(float, self.quantiles.split(",")))
        except ValueError:
            raise InputError("--quantiles takes numbers with commas, such as 0.1,0.9.") from None
        return given(level=self.level, quantiles=shares or None, threshold=self.threshold)


def given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def refuse_unused(why: str, **flags: Any) -> None:
    """A flag that would do nothing is an error, or the user would trust that it had worked."""
    if unused := given(**flags):
        raise InputError(f"--{next(iter(unused)).replace('_', '-')} {why}.")
