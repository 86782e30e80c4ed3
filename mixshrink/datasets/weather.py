"""The weather files as tidy tables."""

from typing import Any

import pandas as pd


def rainfall(days: pd.DataFrame) -> pd.DataFrame:
    return days.rename(columns=str).reset_index(drop=True)


def temperature(days: pd.DataFrame) -> pd.DataFrame:
    return days.rename(columns=str).reset_index(drop=True)


def published_fit(fit: dict[str, Any]) -> pd.DataFrame:
    raise NotImplementedError
