"""The baseball files as tidy tables."""

import pandas as pd


def season_2005(players: pd.DataFrame) -> pd.DataFrame:
    """The columns of `baseball_1970`, for the two halves of the season, and `pitcher`."""
    names = players["First.Name"].astype(str) + " " + players["Last.Name"].astype(str)
    # Namesakes are different players, and must not be combined into one unit.
    repeat = names.groupby(names).cumcount()
    counts = {
        "pitcher": players["Pitcher"],
        "hits": players["midseasonH"],
        "at_bats": players["midseasonAB"],
        "later_hits": players["TotalH"] - players["midseasonH"],
        "later_at_bats": players["TotalAB"] - players["midseasonAB"],
    }
    table = pd.DataFrame(counts).astype("int64")
    table.insert(
        0, "player", names.where(repeat == 0, names + " (" + (repeat + 1).astype(str) + ")")
    )
    return table.reset_index(drop=True)


def woba(hitters: pd.DataFrame) -> pd.DataFrame:
    """The columns keep the names that they have in ebnm."""
    return hitters.rename(columns=str).astype({"PA": "int64"}).reset_index(drop=True)
