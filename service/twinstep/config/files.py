"""The [file] section: settings that settle what a file leaves open."""

from typing import Literal

from pydantic import PositiveInt, field_validator

from twinstep.config.base import Section

TIME_UNITS = ("seconds", "milliseconds", "microseconds", "nanoseconds", "excel")


class FileSettings(Section):
    """How to read a stream file. Whatever is left out is worked out from the file."""

    encoding: str | None = None
    """The text encoding, such as "cp1250" or "shift_jis"."""
    delimiter: str | None = None
    """The character between cells, such as ";", "tab" or "space"."""
    header_line: PositiveInt | None = None
    """The line, or the sheet's row, that names the columns."""
    sheet: str | None = None
    """The name of the workbook's sheet that holds the records."""
    short_rows: Literal["reject", "pad"] = "reject"
    """What to do with a row that has fewer cells than the header: "pad" takes the missing ones for empty."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark. The other sign then separates thousands."""
    missing: tuple[str | int | float, ...] = ()
    """Further values that mean "not observed", such as -999, beside NA, null and the like."""
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    """How to read a date such as 01/02/03."""
    time_format: str | None = None
    """A strptime pattern such as "%d%b%Y %H:%M", or the unit of a numeric time: "seconds", "milliseconds",
    "microseconds" or "nanoseconds" since 1970, or "excel" for a spreadsheet's day numbers."""
    time_of_day: str | None = None
    """The field with the time of day, where `stream.time` holds only the date."""
    order: Literal["auto", "keep", "reverse"] = "auto"
    """The order of reading: "auto" reads a file that is sorted newest first from its end."""

    @field_validator("encoding")
    @classmethod
    def _is_a_text_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError('must name a text encoding; use one such as "utf-8", "cp1252" or "cp1251"') from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _is_one_character(cls, delimiter: str | None) -> str | None:
        if delimiter in ("tab", "\\t"):
            return "\t"
        if delimiter == "space":
            return " "
        if delimiter is not None and (len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0'):
            raise ValueError(
                'must be one ASCII character, not a quote or a line end; use ",", ";", "|", "tab" or "space"'
            )
        return delimiter

    @field_validator("missing", mode="before")
    @classmethod
    def _as_text(cls, values: object) -> object:
        return tuple(map(str, values)) if isinstance(values, list | tuple) else (str(values),)

    @field_validator("time_format")
    @classmethod
    def _is_a_unit_or_pattern(cls, form: str | None) -> str | None:
        if form is not None and form not in TIME_UNITS and "%" not in form:
            raise ValueError(f'must be a pattern such as "%d/%m/%Y %H:%M", or one of {", ".join(TIME_UNITS)}')
        return form
