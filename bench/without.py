"""Usage: python -m bench.without SHORTCUT ARGUMENTS

Runs ordertui with one of the engine's shortcuts switched off, so that `bench/shortcuts.py` can tell what it is worth.
"""

import gc
import sys

# The name to give for a run that keeps all its shortcuts.
NOTHING = "nothing"


def replace(module, name, function):
    """A name that has gone is an error, or the benchmark would compare the engine with itself."""
    if not hasattr(module, name):
        raise AttributeError(f"{module.__name__} has no {name}")
    setattr(module, name, function)


def set_to_zero(name):
    from ordertui.core.timing import TIMING

    # The settings are frozen, and every module holds this same object.
    object.__setattr__(TIMING, name, 0.0)


def no_rationing():
    from ordertui.core.engine.policy import sending
    from ordertui.core.timing import NEVER

    replace(sending, "rationed_until", lambda state, timing: NEVER)


def fills_do_not_give_way():
    from ordertui.core.engine.policy import fills

    replace(fills, "_listing_needs_the_budget", lambda state: False)


def no_rest_after_a_long_listing():
    from ordertui.core.engine.policy import listing, pacing

    replace(listing, "_overdue_at", pacing.overdue_at)


def first_round_comes_at_once():
    from ordertui.core.engine import runner

    replace(runner, "_TURNS_FOR_PLANNED_CALLS", 0)


def state_is_built_first():
    from ordertui.core.accounts.cancel_queue import CancelQueue

    submit = CancelQueue.submit

    def submit_after_building(queue, job, calls):
        # Reading the property builds the state.
        _ = job.state
        submit(queue, job, calls)

    CancelQueue.submit = submit_after_building


# Any other name is that of a timing, which is set to zero.
SWITCHES = {
    NOTHING: lambda: None,
    "rationing": no_rationing,
    "fills giving way": fills_do_not_give_way,
    "rest after a long listing": no_rest_after_a_long_listing,
    "planned calls first": first_round_comes_at_once,
    "late state": state_is_built_first,
}


def command(shortcut):
    """The command that stands in for `ordertui`, with this shortcut switched off."""
    return [sys.executable, "-m", "bench.without", shortcut]


def main():
    # ordertui's own entry point does the same before its imports.
    gc.disable()
    # Every run imports the same before it starts, whichever shortcut it lacks.
    import ordertui.core.desk  # noqa: F401
    from ordertui.__main__ import main as run_ordertui

    shortcut = sys.argv.pop(1)
    if shortcut in SWITCHES:
        SWITCHES[shortcut]()
    else:
        set_to_zero(shortcut)
    run_ordertui()


if __name__ == "__main__":
    main()
