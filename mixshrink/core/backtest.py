"""A released path of `mixshrink.Backtest`."""

from mixshrink.forecasting.backtest import Backtest

__all__ = ["Backtest"]
