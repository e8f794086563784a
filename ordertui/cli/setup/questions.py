"""The questions about an account's venue, name and settings.

A person at a terminal gets them in plain words. A script gets a fixed sequence that it can rely on: the venue, the
name, and then each of the venue's fields, with a reference for each secret.
"""

import dataclasses
from collections.abc import Callable, Collection, Sequence

from ordertui.cli import console
from ordertui.cli.setup import prompts
from ordertui.cli.setup.draft import Draft
from ordertui.cli.setup.guides import guide_for
from ordertui.core.accounts.contract import Field
from ordertui.settings import secrets
from ordertui.settings.config import ACCOUNT_NAME, READ_ONLY_FIELD

_CCXT = "ccxt"
_CLEAR = "-"
_PURPOSES = {
    "cancel": "list the orders, and cancel them when you say so",
    "watch": "list the orders, and refuse every cancel",
}


def ask_venue(venues: Sequence[str]) -> Draft:
    if prompts.is_interactive():
        console.say("", "Which venue is the account on?")
        prompts.list_choices({venue: guide_for(venue).description for venue in venues})
        if _CCXT in venues:
            console.say("For another exchange, type its name, such as okx or binance.")
        question = "Venue"
    else:
        question = f"Venue ({', '.join(venues)})"
    return prompts.ask(question, lambda answer: _draft_for(answer, venues))


def _draft_for(answer: str, venues: Sequence[str]) -> Draft:
    """A draft for the venue of this name, or else for the exchange of this name in ccxt."""
    name = answer.lower()
    if name in venues:
        return Draft(name)
    not_a_venue = f"must be one of {', '.join(venues)}"
    if _CCXT not in venues or not name:
        raise ValueError(not_a_venue)
    draft = Draft(_CCXT)
    draft.settings["exchange"] = name
    draft.answered.add("exchange")
    try:
        draft.fields()
    except ValueError as reason:
        raise ValueError(f"{not_a_venue}, or an exchange that ccxt knows ({str(reason).rstrip('.')})") from None
    console.say(f'{answer} is reached through ccxt: venue = "{_CCXT}" and exchange = "{name}".')
    return draft


def ask_name(draft: Draft, taken: Collection[str]) -> None:
    """`taken` has the names of the other accounts, in lower case."""

    def parse(name: str) -> str:
        if name.lower() in taken:
            raise ValueError(f"must be a new name. To change that account, run `ordertui init --edit {name}`")
        if not ACCOUNT_NAME.fullmatch(name):
            raise ValueError("must be a new name made of letters, digits, '-', '_' and '.'")
        return name

    usual_name = draft.value("exchange") if draft.venue_name == _CCXT else None
    usual_name = usual_name or draft.venue_name
    default = None if usual_name in taken else usual_name
    draft.name = prompts.ask("A name for the account, to use in commands", parse, default)


def ask_script(draft: Draft) -> None:
    """Ask for each field in the venue's own order."""
    while field := _next_unanswered(draft, draft.fields()):
        if field.secret:
            _ask_script_for_reference(draft, field)
        elif field.required or field.default:
            _ask_setting(draft, field, f"{field.name} ({field.help})")
        else:
            _ask_setting(draft, field, f"{field.name} ({field.help}; optional)")


def _ask_script_for_reference(draft: Draft, field: Field) -> None:
    question = f"Where {field.name} is kept (keyring, env:NAME, file:PATH, file:PATH#NAME or cmd:COMMAND)"
    if field.required:
        prompts.ask(question, _recorder(draft, field), secrets.KEYRING)
    else:
        prompts.ask(f"{question}; blank if unused", _recorder(draft, field), "")


def ask_person(draft: Draft) -> list[Field]:
    """Ask for everything but the secrets, and return the secrets that the account still needs."""
    will_cancel = _ask_cancel_or_watch(draft)
    sign_in = _ask_sign_in(draft)

    def fields(*, secret: bool) -> list[Field]:
        return [field for field in _guided_fields(draft, will_cancel, sign_in) if field.secret == secret]

    if _next_unanswered(draft, fields(secret=False)):
        console.say("")
    while field := _next_unanswered(draft, fields(secret=False)):
        _ask_setting(draft, field, plain_question(field, draft.value(field.name)))
    return [field for field in fields(secret=True) if field.help and not draft.value(field.name)]


def plain_question(field: Field, present_value: object = None) -> str:
    """The field's help as a question, with its name in the config and the way to leave it out."""
    words = field.help[:1].upper() + field.help[1:]
    if field.required or field.default:
        return f"{words} ({field.name})"
    if present_value:
        return f"{words} ({field.name}; {_CLEAR} for none)"
    return f"{words} ({field.name}; Enter for none)"


def _ask_cancel_or_watch(draft: Draft) -> bool:
    """Return whether the account is to cancel."""
    if READ_ONLY_FIELD.name not in draft.answered:
        console.say("", "Should ordertui be able to cancel this account's orders, or only watch them?")
        default = "watch" if draft.value(READ_ONLY_FIELD.name) else "cancel"
        if prompts.choose("Cancel, or only watch?", _PURPOSES, default) == "watch":
            draft.set(READ_ONLY_FIELD, True)
        else:
            draft.set(READ_ONLY_FIELD, None)
    return not draft.value(READ_ONLY_FIELD.name)


def _ask_sign_in(draft: Draft) -> str | None:
    """Return the name of the set of credentials to use, on a venue that has several."""
    sign_ins = draft.guide.sign_ins
    if not sign_ins:
        return None
    for name, sign_in in sign_ins.items():
        if any(field.secret and draft.value(field.name) for field in draft.fields() if field.name in sign_in.fields):
            return name
    console.say("", f"How do you sign in to {draft.venue_name}?")
    descriptions = {name: sign_in.description for name, sign_in in sign_ins.items()}
    return prompts.choose("Sign in with", descriptions, default=next(iter(sign_ins)))


def _guided_fields(draft: Draft, will_cancel: bool, chosen_sign_in: str | None) -> list[Field]:
    """The venue's fields, without those that these choices make needless, and with those that they need required."""
    guide = draft.guide
    needed: set[str] = set()
    needless: set[str] = set()
    if will_cancel:
        needed.update(guide.needed_to_cancel)
    else:
        needless.update(guide.needed_to_cancel)
    for name, sign_in in guide.sign_ins.items():
        if name == chosen_sign_in:
            needed.update(sign_in.fields)
        else:
            needless.update(sign_in.fields)

    fields = []
    for field in draft.fields():
        if field.name not in needless:
            words = guide.questions.get(field.name, field.help)
            fields.append(dataclasses.replace(field, help=words, required=field.required or field.name in needed))
    return fields


def _next_unanswered(draft: Draft, fields: Sequence[Field]) -> Field | None:
    for field in fields:
        if field.help and field.name not in draft.answered:
            return field
    return None


def _ask_setting(draft: Draft, field: Field, question: str) -> None:
    present_value = draft.value(field.name)
    if isinstance(present_value, str | int):
        default = str(present_value)
    elif present_value is not None:
        # A list or a table cannot be typed as an answer, so it stays as it is.
        draft.answered.add(field.name)
        return
    elif field.required:
        default = None
    else:
        default = str(field.default or "")
    prompts.ask(question, _recorder(draft, field), default)


def _recorder(draft: Draft, field: Field) -> Callable[[str], None]:
    """A parser for `prompts.ask` that puts the answer in the draft."""

    def record(answer: str) -> None:
        is_cleared = answer == _CLEAR and prompts.is_interactive()
        if not field.required and (is_cleared or not answer):
            draft.set(field, None)
        else:
            draft.set(field, answer)

    return record
