"""Write commands.md from the commands' own --help."""

from pathlib import Path

import click

from rfeasibility.cli.main import rfeas

HEAD = """# Command reference

`make reference` generates this page from `--help`. [Results](results.md) explains the output.
"""


def reference():
    root = click.Context(rfeas, info_name="rfeas", terminal_width=100, **rfeas.context_settings)
    contexts = [root, *(click.Context(command, root, name) for name, command in rfeas.commands.items())]
    return HEAD + "".join(f"\n## {c.command_path}\n\n```text\n{c.get_help()}\n```\n" for c in contexts)


if __name__ == "__main__":
    Path(__file__).with_name("commands.md").write_text(reference(), encoding="utf-8")
