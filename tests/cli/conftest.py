import pytest

from bayescal.cli import main


@pytest.fixture
def command(capsys):
    """Its exit status, output and errors."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def weeks(study_data, tmp_path, monkeypatch):
    """In a fresh working folder, 1.csv to 4.csv: the whole table as it stood at each look."""
    monkeypatch.chdir(tmp_path)
    table = study_data.drop_vars("true_log_rr").to_dataframe().reset_index()
    for week in range(1, 5):
        known = table.assign(observed=table.observed.where(table.look <= week))
        known.to_csv(f"{week}.csv", index=False)
    return table
