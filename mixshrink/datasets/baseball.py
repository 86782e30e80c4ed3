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


def seasons(batting: pd.DataFrame, people: pd.DataFrame, pitching: pd.DataFrame) -> pd.DataFrame:
    """A row for each batter and year with at-bats, from 1990. `age` is the year less that of birth.

    Pitchers are left out: players whose outs pitched pass half their at-bats.
    """
    names = {"playerID": "player", "yearID": "year", "AB": "at_bats", "H": "hits"}
    names |= {"HR": "home_runs", "SO": "strikeouts"}
    table = batting[batting["yearID"] >= 1990].rename(columns=names)[list(names.values())]
    table = table.astype({"player": str}).groupby(["player", "year"], as_index=False).sum()
    outs = pitching.groupby(pitching["playerID"].astype(str))["IPouts"].sum()
    career = table.groupby("player")["at_bats"].transform("sum")
    table = table[(table["at_bats"] > 0) & (table["player"].map(outs).fillna(0) <= career / 2)]
    born = people["birthYear"].set_axis(people["playerID"].astype(str))
    table.insert(2, "age", table["year"] - table["player"].map(born))
    return table.astype(dict.fromkeys(table.columns[1:], "int64")).reset_index(drop=True)
