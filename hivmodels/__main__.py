"""The `hivmodels` command as a process of its own."""

import gc


def main() -> None:
    # PyMC loads some 300,000 objects that stay for good. By default, Python searches them for garbage many
    # times over while they load, and again on the way out.
    gc.set_threshold(50_000)
    from hivmodels.cli import app

    try:
        app(prog_name="hivmodels")
    finally:
        gc.freeze()


if __name__ == "__main__":
    main()
