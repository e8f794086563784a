"""A theme's colours as styles."""

from collections.abc import Mapping
from dataclasses import dataclass

from rich.style import Style
from textual.theme import Theme

from ordertui.core.activity import Level

LEVEL_ROLES = {
    Level.INFO: "text",
    Level.GOOD: "good",
    Level.WARNING: "warning",
    Level.NOTICE: "warning",
    Level.ALARM: "alarm",
}


@dataclass(frozen=True)
class Palette:
    name: str
    dark: bool
    colours: Mapping[str, str]

    def style(self, look: str, ground: str) -> Style:
        """`look` is a role, then any of `bold` and `reverse`; `ground` is a role."""
        role, *effects = look.split()
        return Style(
            color=self.colours[role],
            bgcolor=self.colours[ground],
            bold="bold" in effects or None,
            reverse="reverse" in effects or None,
        )

    def for_textual(self) -> Theme:
        colours = self.colours
        return Theme(
            f"ordertui-{self.name}",
            primary=colours["accent"],
            warning=colours["warning"],
            error=colours["alarm"],
            success=colours["good"],
            foreground=colours["text"],
            background=colours["background"],
            surface=colours["surface"],
            panel=colours["surface"],
            dark=self.dark,
            variables={"muted": colours["muted"]},
        )
