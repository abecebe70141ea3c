from labctl.cli.output import print_table


def test_a_narrow_terminal_moves_minor_columns_below_and_breaks_no_number(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "32")
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    rows = [("4zy5sajvbn", "evaluation", "5.54e-08", "night one")]
    print_table(("id", "kind", "ESR", "notes"), rows, "", minor=("notes", "kind"))
    assert capsys.readouterr().out.splitlines()[1:] == ["4zy5sajvbn  evaluation  5.54e-08", "    notes night one"]
