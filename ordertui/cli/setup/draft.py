"""An account while it is being set up, before any of it is saved."""

import asyncio
import contextlib
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from ordertui import registry
from ordertui.cli.setup.guides import guide_for
from ordertui.cli.setup.prompts import LOOKS_LIKE_A_KEY, advice_for_typing
from ordertui.core.accounts.contract import Field, Venue
from ordertui.core.errors import UsageError
from ordertui.core.text import did_you_mean, redact_typed
from ordertui.settings import values
from ordertui.settings.config import GUARD_FIELDS, AccountConfig
from ordertui.settings.tables import looks_like_key, parser_for, spelling


def load_venue(name: str) -> Venue:
    return asyncio.run(registry.load_venue(name))


def fields_that_apply(venue: Venue, settings: Mapping[str, Any]) -> Sequence[Field]:
    """The venue's fields for an account with these settings. Raises ValueError if it refuses one of them."""
    if venue.fields_for is None:
        return venue.fields
    return venue.fields_for(settings)


class Draft:
    """The answers about one account so far."""

    def __init__(self, venue_name: str) -> None:
        self.name = ""
        self.venue_name = venue_name
        self.venue = load_venue(venue_name)
        self.guide = guide_for(venue_name)
        self.settings: dict[str, Any] = {}
        """As they will be written to the config. None stands for one that is to be removed."""
        self.answered: set[str] = set()
        """The settings that are not to be asked for again."""

    @classmethod
    def of_existing(cls, account: AccountConfig) -> "Draft":
        draft = cls(account.venue)
        draft.name = account.name
        account.settings(draft.venue.fields)  # Raises for a mistake in them.
        for key, value in account.table.items():
            if spelling(key) != "venue":
                draft.settings[draft._field_named(key).name] = value
        # The keys of one exchange must not be sent to another.
        draft.answered.add("exchange")
        return draft

    def value(self, name: str) -> Any:
        """A setting as the venue will read it, or None if it is not set."""
        written = self.settings.get(name)
        if written is None:
            return None
        return parser_for(self._field_named(name))(written)

    def fields(self) -> Sequence[Field]:
        """The fields that apply, which may depend on the answers so far."""
        given = {name: self.value(name) for name, written in self.settings.items() if written is not None}
        return fields_that_apply(self.venue, given)

    def set(self, field: Field, answer: Any) -> None:
        """Record an answer, or None for no value. Raises ValueError, and changes nothing, if it will not do."""
        before = dict(self.settings)
        self.settings[field.name] = _to_write(field, answer)
        try:
            self.fields()
        except ValueError as error:
            self.settings = before
            raise ValueError(f"will not do: {str(error).rstrip('.')}") from None
        self.answered.add(field.name)

    def set_from_flag(self, assignment: str) -> None:
        """Apply one `--set KEY=VALUE`. No error repeats the value, which may be a secret given by mistake."""
        key, text = split_assignment(assignment)
        name, *inner_keys = key.split(".")
        field = self._field_named(name)
        value: object
        try:
            if looks_like_key(text):
                raise ValueError(LOOKS_LIKE_A_KEY)
            if inner_keys:
                value = _with_entry(self.settings.get(field.name), inner_keys, _toml_or_text(text))
            elif text.startswith(("[", "{")):
                value = _toml_or_text(text)
            else:
                value = text
            self.set(field, value)
        except ValueError as error:
            raise UsageError(f"--set {field.name} {advice_for_typing(error)}. Nothing was changed.") from None

    def references(self) -> list[str]:
        """Where each of the account's secrets is kept."""
        references = [self.value(field.name) for field in self.fields() if field.secret]
        return [reference for reference in references if reference]

    def _field_named(self, key: str) -> Field:
        fields = (*self.venue.fields, *GUARD_FIELDS)
        for field in fields:
            if spelling(field.name) == spelling(key):
                return field
        names = [field.name for field in fields]
        hint = did_you_mean(key, names) or f" Its settings are {', '.join(names)}."
        raise UsageError(f"--set: {self.venue_name} has no setting '{redact_typed(key)}'.{hint}")


def split_assignment(assignment: str) -> tuple[str, str]:
    key, _, text = assignment.partition("=")
    if not key.strip() or not text.strip():
        raise UsageError("--set takes KEY=VALUE, such as --set testnet=true. Is a shell variable unset?")
    return key.strip(), text.strip()


def _to_write(field: Field, answer: Any) -> Any:
    """The answer in its tidy form, unless a plug-in parses it into something that TOML cannot hold."""
    if answer is None:
        return None
    parsed = parser_for(field)(answer)
    if isinstance(parsed, str | int):
        return parsed
    return answer


def _toml_or_text(text: str) -> Any:
    """A number, true or false, a list or a table, if the text is one in TOML. Otherwise the text itself."""
    # TOML would read an address as a number.
    if not text.lower().startswith("0x"):
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(f"value = {text}")["value"]
    return text


def _with_entry(table: object, keys: Sequence[str], value: Any) -> dict[str, Any]:
    """A copy of the table, with the value under the nested keys."""
    copy = {} if table is None else dict(values.table(table))
    first, *rest = keys
    if rest:
        copy[first] = _with_entry(copy.get(first), rest, value)
    else:
        copy[first] = value
    return copy
