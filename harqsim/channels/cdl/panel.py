"""An upright panel of antenna elements, half a wavelength apart (TR 38.901 §7.3)."""

import math
import re
from typing import Any, NamedTuple, Self

import numpy as np

from harqsim.base.arrays import Complexes, Floats
from harqsim.base.errors import InputError
from harqsim.channels.options import MOST_ANTENNAS

_SHAPE = re.compile(r"\s*(\d{1,4})\s*[x×*]\s*(\d{1,4})\s*[x×*]\s*(\d{1,4})\s*", re.IGNORECASE)
_BEAMWIDTH_DEG, _MOST_LOSS_DB = 65.0, 30.0  # of the base station's element, from Table 7.3-1


class Panel(NamedTuple):
    """An antenna panel.

    As with the codebook's ports, antennas are numbered by polarisation, then by column, then by row from the top.
    """

    rows: int
    columns: int
    polarisations: int

    @classmethod
    def of(cls, end: str, given: Any, antennas: int | None) -> Self:
        """Parse `given`, the value of --tx-array or --rx-array, where `end` is "tx" or "rx".

        The default is one row of `antennas` elements, in cross-polarised pairs if their number is even.
        """
        if given is None:
            count = antennas or 1
            return cls(1, count, 1) if count % 2 else cls(1, count // 2, 2)
        found = _SHAPE.fullmatch("x".join(map(str, given)) if isinstance(given, tuple | list) else str(given))
        panel = cls(*map(int, found.groups())) if found else None
        if panel is None or not panel.antennas or panel.polarisations > 2:
            raise InputError(
                f"--{end}-array is {given!r}. Write ROWSxCOLUMNSxPOLARISATIONS with 1 or 2 polarisations, as in 1x2x2."
            )
        if panel.antennas > MOST_ANTENNAS[end]:
            raise InputError(
                f"--{end}-array {panel} has {panel.antennas} antennas, and the limit is {MOST_ANTENNAS[end]}. "
                "Give a smaller array."
            )
        if antennas not in (None, panel.antennas):
            raise InputError(
                f"--{end}-array {panel} has {panel.antennas} antennas, which contradicts --{end}-antennas {antennas}. "
                f"Drop --{end}-antennas, or give an array of that size."
            )
        return panel

    def __str__(self) -> str:
        return f"{self.rows}x{self.columns}x{self.polarisations}"

    @property
    def antennas(self) -> int:
        return self.rows * self.columns * self.polarisations

    def fields(self, azimuth: Floats, zenith: Floats, *, is_base_station: bool) -> Complexes:
        """Return each antenna's vertical and horizontal field towards some directions, in radians: (..., antennas, 2).

        The base station faces the azimuth 0, with the sector pattern and slants of ±45°. The device faces the azimuth
        180°, with isotropic elements and slants of 0° and 90°. A single polarisation is vertical.
        """
        azimuth, zenith = np.broadcast_arrays(azimuth if is_base_station else azimuth - math.pi, zenith)
        column, row = np.indices((self.columns, self.rows)).reshape(2, -1)
        across, up = np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
        elements = np.exp(1j * math.pi * (across[..., None] * column - up[..., None] * row))
        slants_deg = [0] if self.polarisations == 1 else [-45, 45] if is_base_station else [0, 90]
        slants = np.column_stack([np.cos(np.radians(slants_deg)), np.sin(np.radians(slants_deg))])
        if is_base_station:
            elements = elements * _sector_amplitude(azimuth, zenith)[..., None]
        return np.asarray(elements[..., None, :, None] * slants[:, None]).reshape(*azimuth.shape, -1, 2)


def _sector_amplitude(azimuth: Floats, zenith: Floats) -> Floats:
    """Return the sector element's amplitude pattern, less its gain of 8 dBi: the channel is scaled to the power 1."""
    sideways_deg, down_deg = (np.degrees(azimuth) + 180) % 360 - 180, np.degrees(zenith) - 90
    loss_db = np.minimum(12 * (sideways_deg**2 + down_deg**2) / _BEAMWIDTH_DEG**2, _MOST_LOSS_DB)
    return np.asarray(10 ** (-loss_db / 20))
