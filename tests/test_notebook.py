"""What a user sees in a notebook. One real kernel runs all cells, in order."""

import base64
import json
import sys

import nbformat
import pytest
from nbclient import NotebookClient

from helpers import LIMIT

CELLS = {
    "study": """
import sys
sys.modules["ipywidgets"] = None  # any import of it now fails
from tsforecast import Int, Study, auto
model = {"name": "ar", "order": Int(1, 3)}
study = Study(name="<nile>", data={"dataset": "nile"}, horizon=3, model=model, tracking=False)
study""",
    "secret": "Study(data=[1, 2, 3], model='naive', tracking='http://ann:hunter2@127.0.0.1:1')",
    "run": "result = study.run('run')",
    "result": "result",
    "explain": "result.explain()",
    "plot": "result.plot()",
    "plots in a loop": "for _ in range(2):\n    result.plot()",
    "after the plots": "'matplotlib.pyplot' in sys.modules",
    "plot with pyplot": "import matplotlib.pyplot as plt\nplt.close(plt.figure())\nresult.plot()",
    "input error": "name = 'lsvm'\nStudy(data=[1, 2, 3], model=name)\nprint('later')",
    "input error in a run": "Study(data='absent.csv', model='naive').run()",
    "bug": """
from tsforecast.plugin import Search, Strategy
class Broken(Search):
    def ask(self, count):
        return 1 / 0
class Faulty(Strategy):
    name = "faulty"
    def start(self, space, seed):
        return Broken()
Study(data={"dataset": "nile"}, model=model, search=Faulty(), tracking=False).run("bug", workers=0)
""",
    "debugging": "import os\nos.environ['TSFORECAST_DEBUG'] = '1'\nStudy(data=[1], model='lsvm')",
}


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    folder = tmp_path_factory.mktemp("notebook")
    (kernel := folder / "kernels" / "own").mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": command, "language": "python"}))
    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c in CELLS.values()])
    with pytest.MonkeyPatch.context() as patch:
        for variable in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
            patch.setenv(variable, str(folder))
        for variable in ("TSFORECAST_DEBUG", "MPLBACKEND"):
            patch.delenv(variable, raising=False)
        NotebookClient(book, kernel_name="own", timeout=LIMIT, allow_errors=True).execute(
            cwd=str(folder)
        )
    return dict(zip(CELLS, book.cells, strict=True))


def traceback_of(cell):
    return "\n".join(cell.outputs[-1]["traceback"]).splitlines()


def test_a_run_shows_every_stage_in_one_line_and_erases_it(cells):
    assert {output["name"] for output in cells["run"].outputs} == {"stdout"}
    text = "".join(output["text"] for output in cells["run"].outputs)
    stages = {"Reading the data", "Tuning <nile>", "Final fits", "Baselines"}
    stages |= {"Calibrating the intervals", "Writing the results"}
    assert stages <= {state.partition(":")[0].strip() for state in text.split("\r")}
    assert "0/3 trials" in text and "\n" not in text
    assert text.rstrip("\r").rpartition("\r")[2].isspace()


@pytest.mark.parametrize(
    ("name", "count"), [("plot", 1), ("plots in a loop", 2), ("plot with pyplot", 1)]
)
def test_each_plot_is_one_image(cells, name, count):
    images = [base64.b64decode(output["data"]["image/png"]) for output in cells[name].outputs]
    assert [image[1:4] for image in images] == [b"PNG"] * count


def test_plots_need_no_pyplot_and_do_not_return_in_the_next_cell(cells):
    assert [output["data"] for output in cells["after the plots"].outputs] == [
        {"text/plain": "False"}
    ]


def test_a_result_shows_its_forecast_and_scores(cells):
    (output,) = cells["result"].outputs
    html = output["data"]["text/html"]
    assert "<img" in html and "<td>naive</td>" in html and "<td>1971</td>" in html
    assert "&lt;nile&gt;" in html and "<nile>" not in html


def test_a_quick_explanation_is_only_its_table(cells):
    (output,) = cells["explain"].outputs
    assert "<th>level</th>" in output["data"]["text/html"]


def test_a_study_shows_its_keys_without_credentials(cells):
    assert "int: [1, 3]" in cells["study"].outputs[0]["data"]["text/html"]
    for text in cells["secret"].outputs[0]["data"].values():
        assert "127.0.0.1" in text and "in memory" in text and "hunter2" not in text


def test_an_input_error_is_the_call_and_the_message(cells):
    call, *message = traceback_of(cells["input error"])
    assert call == "Line 2: Study(data=[1, 2, 3], model=name)"
    assert len(message) <= 2 and "InputError: " in message[0] and "'lssvm'?" in message[0]
    in_run = cells["input error in a run"]
    assert len(traceback_of(in_run)) <= 3 and "absent.csv" in traceback_of(in_run)[-1]


def test_a_bug_keeps_its_traceback_and_so_does_debugging(cells):
    lines = traceback_of(cells["bug"])
    assert len(lines) > 20 and any("Broken.ask" in line for line in lines)
    assert len(traceback_of(cells["debugging"])) > 20
