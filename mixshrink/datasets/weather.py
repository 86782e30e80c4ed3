"""The weather files as tidy tables. The data are the University of Washington's."""

from typing import Any

import numpy as np
import pandas as pd


def rainfall(days: pd.DataFrame) -> pd.DataFrame:
    """Nine forecasts and the observed rain, in hundredths of an inch, for each station and date.

    The file names no stations, so `station` is the latitude as text. Two latitudes, 46.973 and
    41.783, each stand for two stations. The file does not say which row is whose, so each pair
    is one `station`, with up to two rows a date.
    """
    table = days.rename(columns=str).reset_index(drop=True)
    return table.assign(
        dates=_dates(table["dates"], "%Y%m%d"), station=table["latitude"].map("{:g}".format)
    )


def temperature(days: pd.DataFrame) -> pd.DataFrame:
    """Eight forecasts and the observed surface temperature, in kelvin, by station and date."""
    table = days.rename(columns=str).reset_index(drop=True)
    return table.assign(
        date=_dates(table["date"], "%Y%m%d%H"),
        # The file pads short call signs with a space.
        station=table["station"].astype(str).str.strip(),
        type=table["type"].astype(str),
    )


def published_fit(fit: dict[str, Any]) -> pd.DataFrame:
    """The parameters of Sloughter et al. (2007), with a row for each forecast date and member.

    The columns are those of `EnsembleFit.parameters`, and `fit_ensemble(parameters=)` takes them.
    """
    members, dates = (fit["weights"][axis].to_numpy() for axis in fit["weights"].dims)
    index = pd.MultiIndex.from_product(
        [_dates(pd.Series(dates), "%Y%m%d"), members.tolist()], names=["time", "member"]
    )
    shared = np.repeat(fit["varCoefs"].to_numpy()[:, None], len(members), axis=1)
    blocks = [fit["weights"].to_numpy()[None], fit["prob0coefs"], fit["biasCoefs"], shared]
    values = np.concatenate(blocks).T.reshape(len(index), -1)
    names = ["weight", "a0", "a1", "a2", "b0", "b1", "c0", "c1"]
    return pd.DataFrame(values, index, names).reset_index()


def _dates(digits: pd.Series, layout: str) -> pd.Series:
    return pd.to_datetime(digits.astype(str), format=layout)
