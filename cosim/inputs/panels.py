"""PV power from a weather file, by the PVWatts model as pvlib implements it."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from cosim.errors import InputError
from cosim.foundation.spec import Share, Spec
from cosim.inputs.notes import Note, NoteKind
from cosim.inputs.reader import DataFile
from cosim.inputs.record import Record
from cosim.inputs.sunlight import IRRADIANCES, POA_PARTS, find_column, in_standard_unit

_STAND_INS = {"temperature": 20.0, "wind_speed": 1.0}
_MOUNTINGS = {"open-rack": "open_rack_glass_polymer", "roof": "close_mount_glass_glass"}
_LONGEST_HOURS = 1.0
_DARK_DEG = -1.0
_ODD_NIGHT_SHARE = 0.002
_ABSURD_NIGHT_SHARE = 0.05
_MISMATCH_SHARE = 0.15
_OPEN_METEO = ("shortwave_radiation", "direct_normal_irradiance", "global_tilted_irradiance")
_DIMMEST_PEAK_W_PER_M2 = 5.0


class Panels(Spec):
    """The fixed PV array that turns a file's weather into power."""

    tilt_deg: float | None = Field(None, ge=0, le=90)
    """From the horizontal. Needed unless the irradiance is that on the panels' own plane."""
    azimuth_deg: float | None = Field(None, ge=0, le=360)
    """Clockwise from north: 90 is east and 180 is south. If omitted, they face the equator."""
    losses: float = Field(0.14, ge=0, lt=1)
    """The share of DC power lost to soiling, shade, wiring and the like."""
    dc_ac_ratio: float = Field(1.2, ge=0.5, le=3)
    """The panels' rating over the inverter's."""
    inverter_efficiency: float = Field(0.96, ge=0.5, le=0.995)
    """At its rating."""
    power_change_per_k: float = Field(-0.0037, ge=-0.01, le=0)
    """The share by which power changes for each kelvin that the cells are above 25 °C."""
    mounting: Literal["open-rack", "roof"] = "open-rack"
    """Panels close to a roof run hotter."""
    albedo: Share = 0.2
    """The share of light that the ground reflects."""
    latitude: float | None = Field(None, ge=-90, le=90)
    """Degrees north. If omitted, the file's."""
    longitude: float | None = Field(None, ge=-180, le=180)
    """Degrees east, so negative in the Americas. If omitted, the file's."""
    ghi: str | None = None
    """The column of global horizontal irradiance. A column needs naming only if its header is unusual."""
    dni: str | None = None
    """The column of direct normal irradiance."""
    dhi: str | None = None
    """The column of diffuse horizontal irradiance."""
    poa: str | None = None
    """The column of irradiance on the panels' plane. It is used if named, or if there is no other."""
    temperature: str | None = None
    """The column of air temperature."""
    wind_speed: str | None = None
    """The column of wind speed."""


def pv_power(file: DataFile, panels: Panels) -> pd.Series:
    """AC power in kW for each kW of the panels' DC rating. What is assumed is added to the file's notes."""
    try:
        import pvlib
    except ImportError:
        raise InputError('panels needs pvlib. Install it: pip install "feeder-cosim[pvlib]".') from None

    weather = _weather(file, panels)
    if "poa" in weather:
        on_plane = absorbed = weather["poa"]
    else:
        on_plane, absorbed = _light_on_plane(pvlib, file, panels, weather)
    cooling = pvlib.temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"][_MOUNTINGS[panels.mounting]]
    cell_c = pvlib.temperature.sapm_cell(on_plane, weather["temperature"], weather["wind_speed"], **cooling)
    dc_kw = pvlib.pvsystem.pvwatts_dc(absorbed, cell_c, 1.0, panels.power_change_per_k) * (1 - panels.losses)
    most_dc_kw = 1 / panels.dc_ac_ratio / panels.inverter_efficiency
    ac_kw = pvlib.inverter.pvwatts(dc_kw, most_dc_kw, panels.inverter_efficiency)
    return ac_kw.where(weather.notna().all(axis=1)).rename("PV")


def _columns_of_light(file: DataFile, panels: Panels) -> dict[str, str]:
    """The header for each irradiance that is used."""
    path = file.table.path

    def headers_of(*roles: str) -> dict[str, str]:
        headers = {role: getattr(panels, role, None) or find_column(file, role) for role in roles}
        return {role: header for role, header in headers.items() if header}

    found = {} if panels.poa else headers_of("ghi", "dni", "dhi")
    if "ghi" in found or len(found) > 1:
        return found
    found = headers_of("poa") or headers_of(*POA_PARTS)
    if "poa" not in found and len(found) < len(POA_PARTS):
        headers = ", ".join(f"'{cells.name}'" for cells in file.number_columns()[:30])
        raise InputError(
            f"{path}: found no global irradiance. Set panels.ghi (horizontal) or panels.poa (on the panels' plane) "
            f"to one of {headers}."
        )
    unused = [key for key in ("tilt_deg", "azimuth_deg", "ghi", "dni", "dhi") if getattr(panels, key) is not None]
    if unused:
        raise InputError(f"{path}: its irradiance is already on the panels' plane. Remove panels.{unused[0]}.")
    return found


def _columns_of_air(file: DataFile, panels: Panels) -> dict[str, str]:
    found = {}
    for role, stand_in in _STAND_INS.items():
        header = getattr(panels, role) or find_column(file, role)
        if header:
            found[role] = header
        else:
            unit = "°C" if role == "temperature" else "m/s"
            name = role.replace("_", " ")
            text = f"Found no {name}, so {stand_in:g} {unit} stands in. Set panels.{role} to its column."
            file.notes.append(Note(NoteKind.CAUTION, text))
    return found


def _weather(file: DataFile, panels: Panels) -> pd.DataFrame:
    """By the start of each interval, with its length as `hours`."""
    path = file.table.path
    columns = _columns_of_light(file, panels) | _columns_of_air(file, panels)
    is_open_meteo = any(header.partition(" ")[0] in _OPEN_METEO for header in columns.values())
    if is_open_meteo and file.options.stamp is None and not file.times.marks_ends:
        raise InputError(
            f"{path}: its columns are Open-Meteo's, whose irradiance is the mean of the interval before each time. "
            'Set stamp = "end", or "start" if the times have been moved.'
        )
    frame = file.frame(list(columns.values()))
    intervals = Record.from_series(str(path), pd.Series(0.0, frame.index))
    hours = pd.Series(np.diff(intervals.edges)[np.isfinite(intervals.values)] / 60, frame.index)
    weather = pd.DataFrame(
        {role: in_standard_unit(file, frame.iloc[:, at], role, hours) for at, role in enumerate(columns)}
    )
    if POA_PARTS[0] in weather:
        weather["poa"] = weather[list(POA_PARTS)].sum(axis=1, skipna=False)
    if "poa" not in weather and hours.median() > _LONGEST_HOURS:
        raise InputError(f"{path}: the sun moves too far in {hours.median():g} h. Give hourly or finer weather.")
    brightest = weather.filter(IRRADIANCES).max(axis=None)
    if brightest < _DIMMEST_PEAK_W_PER_M2:
        text = f"Its irradiance never exceeds {brightest:g} W/m2. If it is in another unit, name that in the header."
        file.notes.append(Note(NoteKind.CAUTION, text))
    return weather.assign(hours=hours, **{role: value for role, value in _STAND_INS.items() if role not in weather})


def _light_on_plane(pvlib: Any, file: DataFile, panels: Panels, weather: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """All that falls on the panels, and the part of it that their glass does not reflect, in W/m2."""
    if panels.tilt_deg is None:
        raise InputError("panels.tilt_deg is missing. Give the panels' angle from the horizontal, such as 30.")
    place = _place(pvlib, file, panels)
    sun = _sun(place, file, weather)
    zenith = sun["apparent_zenith"]
    ghi, dni, dhi = _components(pvlib, file, weather, sun["zenith"])
    azimuth_deg = panels.azimuth_deg
    if azimuth_deg is None:
        azimuth_deg = 180.0 if place.latitude >= 0 else 0.0
    elif panels.tilt_deg > 0 and place.latitude > 25 and azimuth_deg == 0:
        file.notes.append(Note(NoteKind.CAUTION, "With panels.azimuth_deg = 0 they face north. South is 180."))
    light = pvlib.irradiance.get_total_irradiance(
        surface_tilt=panels.tilt_deg,
        surface_azimuth=azimuth_deg,
        solar_zenith=zenith,
        solar_azimuth=sun["azimuth"],
        dni=dni,
        ghi=ghi,
        dhi=dhi,
        dni_extra=pvlib.irradiance.get_extra_radiation(weather.index),
        albedo=panels.albedo,
        model="perez",
    )
    diffuse = light["poa_sky_diffuse"].fillna(0) + light["poa_ground_diffuse"]  # Perez has no value without light
    incidence_deg = pvlib.irradiance.aoi(panels.tilt_deg, azimuth_deg, zenith, sun["azimuth"])
    return light["poa_direct"] + diffuse, light["poa_direct"] * pvlib.iam.physical(incidence_deg) + diffuse


def _place(pvlib: Any, file: DataFile, panels: Panels) -> Any:
    site = file.table.site
    if panels.latitude is not None and panels.longitude is not None:
        return pvlib.location.Location(panels.latitude, panels.longitude, altitude=0)
    if site is None or panels.latitude is not None or panels.longitude is not None:
        raise InputError(f"{file.table.path}: the site is not known. Set both panels.latitude and panels.longitude.")
    return pvlib.location.Location(site.latitude, site.longitude, altitude=site.altitude_m or 0)


def _sun(place: Any, file: DataFile, weather: pd.DataFrame) -> pd.DataFrame:
    """Its position for each row. A mean over an interval gets the middle of the part in which the sun is up."""
    starts = weather.index
    lengths = pd.to_timedelta(weather["hours"].to_numpy(), unit="h")
    at_start, at_end = (place.get_solarposition(times)["elevation"].to_numpy() for times in (starts, starts + lengths))
    _check_nights(file, weather, np.maximum(at_start, at_end) < _DARK_DEG)
    offset = file.times.sample_offset
    if offset != lengths.median() / 2:  # the values are those of one instant
        return place.get_solarposition(starts + offset).set_axis(starts)
    share = np.full(len(starts), 0.5)
    crosses = at_start * at_end < 0
    crossing = at_start[crosses] / (at_start - at_end)[crosses]
    share[crosses] = np.where(at_start[crosses] < 0, (crossing + 1) / 2, crossing / 2)
    return place.get_solarposition(starts + lengths * share).set_axis(starts)


def _check_nights(file: DataFile, weather: pd.DataFrame, is_night: np.ndarray) -> None:
    """Light at night shows that the times or the site are wrong."""
    light = weather.filter(IRRADIANCES).sum(axis=1)
    share = light[is_night].sum() / (light.sum() or 1)
    text = (
        f"{100 * share:.2g} % of its light comes while the sun is down. "
        "Check timezone, stamp, and the signs of latitude and longitude."
    )
    if share > _ABSURD_NIGHT_SHARE:
        raise InputError(f"{file.table.path}: {text}")
    if share > _ODD_NIGHT_SHARE:
        file.notes.append(Note(NoteKind.CAUTION, text))


def _components(
    pvlib: Any, file: DataFile, weather: pd.DataFrame, zenith: pd.Series
) -> tuple[pd.Series, pd.Series, pd.Series]:
    """Global horizontal, direct normal and diffuse irradiance. Two give the third, and Erbs's model splits one."""
    given = {role: weather[role] for role in ("ghi", "dni", "dhi") if role in weather}
    if len(given) == 3:
        summed = given["dni"] * np.cos(np.radians(zenith)).clip(lower=0) + given["dhi"]
        if abs((summed - given["ghi"]).sum()) > _MISMATCH_SHARE * given["ghi"].sum() > 0:
            text = "Its direct normal and diffuse irradiance do not add up to the global one, so only that was used."
            file.notes.append(Note(NoteKind.CAUTION, text))
            given = {"ghi": given["ghi"]}
    if len(given) == 1:
        split = pvlib.irradiance.erbs(given["ghi"], zenith, weather.index)
        return given["ghi"], split["dni"], split["dhi"]
    if len(given) == 2:
        given = pvlib.irradiance.complete_irradiance(zenith, **given).fillna(0).clip(lower=0)
    return given["ghi"], given["dni"], given["dhi"]
