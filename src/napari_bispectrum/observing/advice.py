"""When to move on: what more frames of a target would give."""

from dataclasses import dataclass, field
from typing import Any

import astropy.units as u
import numpy as np

from napari_bispectrum.errors import SettingError
from napari_bispectrum.measurement import Forecast


def forecast_record(forecast: Forecast | None) -> dict[str, Any] | None:
    """A forecast for JSON. It is kept with the result, so that naming another contrast needs no frames."""
    if forecast is None:
        return None
    return {
        name: [float(f"{each:.5g}") for each in value] if isinstance(value, np.ndarray) else value
        for name, value in vars(forecast).items()
    }


@dataclass(frozen=True)
class Goal:
    """The contrast that the observer wants, in magnitudes, and the separation at which. Either may be None."""

    contrast: float | None = None
    separation: u.Quantity | str | None = None
    _said: dict[str, str] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        # A slip should show now, and not beside the first result.
        if self.contrast is not None and not 0 < self.contrast < np.inf:
            raise SettingError(
                f"contrast is {self.contrast}. Give a positive number of magnitudes, such as 6."
            )
        Forecast(1, 1.0, *np.ones((4, 1))).limit(1, self.separation)

    def advice(self, result: dict[str, Any]) -> str:
        """One line on a result as the store keeps it, or nothing if it has no contrast curve."""
        if not (record := result.get("forecast")):
            return ""
        if (key := result["key"]) not in self._said or key is None:
            arrays = {name: np.array(each) for name, each in record.items() if isinstance(each, list)}
            forecast = Forecast(**record | arrays)
            try:
                self._said[key] = forecast.describe(self.contrast, self.separation)
            except SettingError as error:  # An angle was named, and this target's pixel scale is unknown.
                self._said[key] = str(error)
        return self._said[key]
