"""The [file] section: settings that settle what a file leaves open."""

from typing import Literal

from pydantic import Field, field_validator

from twinstep.config.base import Section

TIME_UNITS = ("seconds", "milliseconds", "microseconds", "nanoseconds", "excel")


class FileSettings(Section):
    """How to read a stream file. Whatever is left out is worked out from the file."""

    encoding: str | None = Field(None, description='The text encoding, such as "cp1250" or "shift_jis".')
    delimiter: str | None = Field(None, description='The character between cells, such as ";" or "\\t".')
    header_line: int | None = Field(None, ge=1, description="The line, or the sheet's row, that names the columns.")
    sheet: str | None = Field(None, description="The name of the workbook's sheet that holds the records.")
    decimal: Literal["point", "comma"] | None = Field(
        None, description='The decimal mark: with "point" 1,234 is a thousand and more, with "comma" 1.234 is.'
    )
    missing: tuple[str, ...] = Field(
        (), description='Further cell values that mean "not observed", such as "-999", beside NA, null and the like.'
    )
    date_order: Literal["day-first", "month-first", "year-first"] | None = Field(
        None, description="How to read a date such as 01/02/03."
    )
    time_format: str | None = Field(
        None,
        description='A strptime pattern such as "%d%b%Y %H:%M", or the unit of a numeric time: "seconds", '
        '"milliseconds", "microseconds" or "nanoseconds" since 1970, or "excel" for a spreadsheet\'s day numbers.',
    )
    order: Literal["auto", "keep", "reverse"] = Field(
        "auto", description='The order of reading: "auto" reads a file that is sorted newest first from its end.'
    )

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
        if delimiter is not None and (len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0'):
            raise ValueError('must be one ASCII character, not a quote or a line end; use ",", ";", "|" or "tab"')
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
