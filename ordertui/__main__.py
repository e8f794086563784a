import gc


def main() -> None:
    # Imports make no garbage, and looking for it would add a tenth to the time before a kill connects.
    gc.disable()
    from ordertui.cli import main as command_line

    command_line.main()


if __name__ == "__main__":
    main()
