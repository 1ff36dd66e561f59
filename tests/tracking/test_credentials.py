"""No file or message holds a URI's secrets. Nothing here connects to a store."""

from pathlib import Path
from urllib.parse import quote_plus

import pytest

from helpers import cli, study
from tsforecast import InputError, Study
from tsforecast.config.document import parse_document
from tsforecast.config.tracking import scrubbed
from tsforecast.tracking.destination import full_uri

ODBC = "mssql+pyodbc:///?odbc_connect="
SAVED_AS = {
    "https://ann:hunter 2@host:5000/mlflow/": "https://host:5000/mlflow",
    "https://hunter2@host": "https://host",
    "https://ann:hunter@hunter@host": "https://host",
    "https://host?sig=hunter2#hunter2": "https://host",
    "postgresql://ann:hunter/hunter#2@db/runs": "postgresql://db/runs",
    "postgresql://ann@azure:hunter2@db/runs": "postgresql://db/runs",
    "postgresql://db/runs?sslmode=require&pass=hunter@2": "postgresql://db/runs?sslmode=require",
    "postgresql://db/runs?dsn=password%3Dhunter2": "postgresql://db/runs",
    "mysql://db/runs?options=-csearch_path=a": "mysql://db/runs?options=-csearch_path%3Da",
    ODBC + quote_plus("Server=db;PWD={hunter}};Database=hunter};Database=runs"): (
        ODBC + quote_plus("Server=db;Database=runs")
    ),
    "sqlite:////runs.db?timeout=3&key=hunter2": "sqlite:////runs.db?timeout=3",
    "databricks": "databricks",
    "databricks://scope:prefix": "databricks://scope:prefix",
    "https://ann:hunter/hunter@host": "unreadable://",
    "https://ann:12?hunter@host": "unreadable://",
    "postgresql://ann:hunter@hunter@db/runs": "unreadable://",
    "postgresql://db:5432/runs?password=hunter@hunter": "unreadable://",
    "mssql://db/runs;password=hunter2": "unreadable://",
    "ann:hunter2@host:5000": "unreadable://",
    "Server=db;PWD=hunter2": "unreadable://",
}


def saved_uri(uri):
    text = Study(data={"dataset": "nile"}, model="naive", tracking=uri).to_yaml()
    return parse_document(text, "study").content["tracking"]["uri"]


@pytest.mark.parametrize(("uri", "saved"), SAVED_AS.items())
def test_only_what_is_known_to_be_safe_is_saved(uri, saved):
    assert saved_uri(uri) == saved_uri(saved) == saved
    assert "hunter" not in repr(study(tracking=uri))


def test_the_variable_supplies_credentials_only_for_the_same_store(monkeypatch):
    ours, theirs = (ODBC + quote_plus(f"Server={server};PWD=hunter2") for server in "ab")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", ours)
    assert full_uri(saved_uri(ours), Path()) == ours
    assert full_uri(saved_uri(theirs), Path()) == saved_uri(theirs)


@pytest.mark.parametrize(
    "tracking",
    ["{uri: http://ann:a,hunter2@host}", "{uri: http://a:b,hunter2,c@d}", "['http://a:hunter@b']"],
)
def test_a_mistake_in_the_study_is_not_quoted(tracking):
    Path("s.yaml").write_text(f"data: {{dataset: nile}}\nmodel: naive\ntracking: {tracking}")
    with pytest.raises(InputError, match="Put a URI in quotes") as error:
        Study.from_yaml("s.yaml")
    assert "hunter" not in str(error.value)


def test_an_unreadable_uri_is_refused_with_the_remedy(capsys):
    code, _, error = cli(capsys, "ui", "--uri", "mysql+nodriver://ann:hunter@hunter@db/runs")
    assert code == 2 and "%40" in error and "hunter" not in error


def test_another_librarys_message_is_scrubbed_however_it_spells_a_secret():
    uri = "postgresql://me:p%40s%20s@db/runs?sslpassword=abc"
    message = f"{uri} refused p@s s, p%40s+s, p%2540s%20s and abc"
    assert scrubbed(message, uri) == "postgresql://db/runs refused ***, ***, *** and ***"
    assert scrubbed("Login with a;b failed", ODBC + quote_plus("PWD={a;b}")).count("a;b") == 0
