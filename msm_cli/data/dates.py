"""Dates as days since 1970."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats
from msm_cli.data.files.raw_table import SECONDS_PER_DAY, date_text

DAYS_IN = {"years": 365.25, "months": 365.25 / 12, "weeks": 7.0, "days": 1.0}
_ISO = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?(?!\d)|\d{8}$")
# Three numbers, or a day, the name of a month and a year.
_DATE_LIKE = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d{1,4}(?!\d)|(\d\d?[-/ .]*[a-z]{3,9}|[a-z]{3,9}[ .]+\d\d?,?)[-/ .]*\d{2,4}(?!\d)", re.I
)
_CLOCK = re.compile(r"[ T]+(\d\d?):(\d\d)(?::(\d\d))? ?([AP]M)?$", re.I)
_UTC_OFFSET = re.compile(r"(?P<clock>(?:[T ]\d{2,6}|\d:\d\d)(?:[.,]\d+)?(?: ?[AP]M)? ?)[+-]\d\d(?::?\d\d)?$", re.I)
# Formats tried when the spec gives none, on text whose punctuation is made uniform.
_GUESSES = ("%d/%m/%Y", "%m/%d/%Y", "%d/%b/%Y", "%d/%B/%Y", "%b/%d/%Y", "%B/%d/%Y", "%d%b%Y")
_DAY_CODES = re.compile(r"%[-#]?[dejUWVxc]")
_MONTH_CODES = re.compile(r"%[-#]?[mbB]")
_TO_MID_MONTH = 14  # days. A date without a day is taken as the 15th, which is never more than 16 days out
# For a hint only: the formats of texts that may be a month and a year.
_MONTH_FORMATS = ("%m/%Y", "%Y-%m", "%b %Y", "%B %Y", "%m-%Y", "%m.%Y", "%Y/%m", "%b-%Y", "%b%Y")
# Beyond these a date is a slip, or a code such as 9999-12-31.
_EARLIEST = -98615  # 1700
_LATEST = 84006  # 2200


@dataclass(frozen=True)
class Calendar:
    """The way back from times to the file's dates, for messages."""

    origins: Floats  # for each subject, the day that is time 0
    unit: str
    form: str | None  # `data.dates.format`

    def date(self, subject: int, time: float) -> str | None:
        """None if the time is blank, or too far off to be a date."""
        day = self.origins[subject] + time * DAYS_IN[self.unit]
        if not _EARLIEST <= day < _LATEST:
            return None
        text = date_text(day)
        return datetime.fromisoformat(text).strftime(self.form) if self.form else text


def looks_like_date(text: str) -> bool:
    return bool(_DATE_LIKE.match(text.strip()))


def is_iso(text: str) -> bool:
    return bool(_ISO.match(text))


def is_format(form: str) -> bool:
    """Whether dates written in this form can be read back, year and all."""
    example = datetime(2001, 7, 1, tzinfo=UTC)
    try:
        (read_back,) = _parse([example.strftime(form)], form)
    except (ValueError, re.error):
        return False
    days_out = abs(read_back - example.timestamp() / SECONDS_PER_DAY)
    return bool(days_out <= 365)


def lacks_day(form: str | None) -> bool:
    """Whether dates in this form give only a month and a year."""
    return form is not None and bool(_MONTH_CODES.search(form)) and not _DAY_CODES.search(form)


def are_months(texts: list[str], form: str | None) -> Bools:
    """Which texts are in this form, if it is one without a day."""
    if form is None or not lacks_day(form) or not is_format(form):
        return np.zeros(len(texts), bool)
    return ~np.isnan(_parse(texts, form))


def month_format(text: str) -> str | None:
    """A format without a day that would read this text, if there is one."""
    return next((form for form in _MONTH_FORMATS if are_months([text], form).all()), None)


def _parse(texts: list[str], form: str) -> Floats:
    """Days since 1970, or NaN where a text is not a date in this form."""
    if not texts:
        return np.array([])
    if form == "ISO8601" or "%z" in form:
        texts = [_on_the_wall(text) for text in texts]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Pandas reads "now" and "today" as dates in any format.
        cells = np.array(["" if text.isalpha() else text for text in texts], dtype=object)
        moments = pd.to_datetime(cells, format=form, errors="coerce", utc=True)
    since = moments.tz_localize(None).to_numpy(dtype="datetime64[us]") - np.datetime64(0, "us")
    days = since / np.timedelta64(1, "D")
    if lacks_day(form):
        days += _TO_MID_MONTH
    return np.where((days >= _EARLIEST) & (days < _LATEST), days, np.nan)


def _on_the_wall(text: str) -> str:
    """The same reading of the clock, with no offset from UTC: it is then comparable with dates that have no zone."""
    return _UTC_OFFSET.sub(r"\g<clock>+00:00", text)


def _parse_guess(texts: list[str], form: str) -> Floats:
    """As `_parse`, whatever the punctuation, and with any time of day."""
    dates = [re.sub(r"[-/., ]+", "/", _CLOCK.sub("", text)) for text in texts]
    return _parse(dates, form) + np.array([_day_fraction(text) for text in texts])


def _day_fraction(text: str) -> float:
    clock = _CLOCK.search(text)
    if clock is None:
        return 0.0
    hour, minute, second, half = clock.groups()
    hours = int(hour)
    if half:
        hours %= 12
        if half.upper() == "PM":
            hours += 12
    return (hours * 3600 + int(minute) * 60 + int(second or 0)) / SECONDS_PER_DAY


def _best_guesses(texts: Iterable[str]) -> list[str]:
    """The formats that fit the most of those texts that are not ISO dates."""
    others = sorted({text for text in texts if text and not is_iso(text)})
    if not others:
        return []
    fitted = {guess: np.count_nonzero(~np.isnan(_parse_guess(others, guess))) for guess in _GUESSES}
    most = max(fitted.values())
    return [guess for guess in _GUESSES if fitted[guess] == most] if most else []


class DateReader:
    """Reads ISO dates, and others by the given format or else by the one format that fits all the file's dates."""

    def __init__(self, form: str | None, texts: Iterable[str]) -> None:
        self.form = form
        self.guesses = [] if form else _best_guesses(texts)

    def days(self, texts: list[str]) -> tuple[Floats, Bools]:
        """NaN where a text is not a date; and which texts can be read as two different dates."""
        days = np.full(len(texts), np.nan)
        ambiguous = np.zeros(len(texts), bool)
        if self.form:
            days = _parse(texts, self.form)
        for guess in self.guesses:
            guessed = _parse_guess(texts, guess)
            ambiguous |= np.abs(guessed - days) > 0
            days = np.fmax(days, guessed)
        form_passes_for_iso = self.form is not None and self.form.startswith("%Y-%d")
        if not form_passes_for_iso:
            unread_iso = [index for index in np.flatnonzero(np.isnan(days)) if is_iso(texts[index])]
            days[unread_iso] = _parse([texts[index] for index in unread_iso], "ISO8601")
        return days, ambiguous
