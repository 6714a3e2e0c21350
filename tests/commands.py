"""Every command that reads a problem file, with options that keep it quick."""

QUICK = ("--timeout", "1")
COMMANDS = {
    "check": ("check",),
    "simplify": ("simplify", "--prune", *QUICK),
    "psi": ("psi", "--grid", "2"),
    "volume": ("volume", *QUICK),
    "box": ("box", *QUICK),
    "parts": ("box", "--parts", *QUICK),
    "inner": ("box", "--inner", *QUICK),
    "flex": ("flex", *QUICK),
    "probability": ("probability", *QUICK),
    "sample": ("sample", "--samples", "4", "--feasible", "-o", "out.csv", *QUICK),
    "plot": ("plot", "-o", "out.svg", *QUICK),
    "report": ("report", "-o", "out.html", *QUICK),
}
SQUARE = "variables:\n  x: [-2, 2]\n  y: [-2, 2]\n"


def line(command, file, *more):
    name, *options = COMMANDS[command]
    return name, file, *options, *more


def assert_refused(rfeas, file, number, *phrases):
    """Every command exits 2 with the file, the line's number and text, each phrase, and advice."""
    text = file.read_text(encoding="utf-8").splitlines()[number - 1].strip()
    for command in COMMANDS:
        ran = rfeas(*line(command, file.name, "--json"))
        heading, shown, _caret, advice = ran.err.splitlines()
        assert ran.code == 2
        assert heading.startswith(f"Error: {file.name}:{number}:")
        assert shown.strip() in text.replace("\t", " ")
        assert advice.endswith((".", "?"))
        assert all(phrase in heading + advice for phrase in phrases), ran.err
        assert (ran.json["error"]["file"], ran.json["error"]["line"]) == (file.name, number)
    assert [path.name for path in file.parent.iterdir()] == [file.name]
