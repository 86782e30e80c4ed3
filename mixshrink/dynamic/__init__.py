"""`forecast`: a state-space model of a panel, whose parameters are shared by all the units."""

from mixshrink.dynamic.entry import forecast
from mixshrink.dynamic.fit import ForecastFit

__all__ = ["ForecastFit", "forecast"]
