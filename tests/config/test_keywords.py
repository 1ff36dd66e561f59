import inspect
import typing

import pytest

from helpers import wave
from tsforecast import InputError, Study, auto
from tsforecast.config.keys import Keys
from tsforecast.data import DataSpec


@pytest.mark.parametrize(("function", "section"), [(Study, Keys), (auto, DataSpec)])
def test_every_key_is_a_named_and_typed_keyword(function, section):
    parameters = inspect.signature(function).parameters
    assert section.model_fields.keys() <= parameters.keys()
    assert all(p.kind != p.VAR_KEYWORD and p.annotation != p.empty for p in parameters.values())


def test_python_and_yaml_have_the_same_defaults(tmp_path):
    (tmp_path / "study.yaml").write_text("data: {dataset: nile}\nmodel: drift")
    in_python = Study(data={"dataset": "nile"}, model="drift")
    assert in_python.to_yaml() == Study.from_yaml("study.yaml").to_yaml()


def test_a_misspelt_keyword_is_an_input_error():
    with pytest.raises(InputError, match="Did you mean 'horizon'"):
        Study(data=wave(), model="drift", horizen=3)
    with pytest.raises(InputError, match="Did you mean 'season'"):
        auto(wave(), 3, seasons=12)


@pytest.mark.parametrize("function", [Study, auto])
def test_help_shows_the_types_by_their_short_names(function):
    assert "numpy._typing" not in str(inspect.signature(function))
    assert typing.get_type_hints(function.__init__ if function is Study else function)["horizon"]


def test_a_keyword_that_belongs_elsewhere_is_sent_there():
    for name in list(inspect.signature(Study.run).parameters)[1:]:
        with pytest.raises(InputError, match=rf"as in run\({name}=\.\.\.\)"):
            Study(data=wave(), model="drift", **{name: 1})
    with pytest.raises(InputError, match=r"Did you mean search\.trials\?"):
        Study(data=wave(), model="drift", trials=10)
    with pytest.raises(InputError, match=r'overrides=\{"timestamps": \.\.\.\}'):
        auto(wave(), 3, timestamps=True)


def test_a_suggestion_ends_with_its_question_mark():
    with pytest.raises(InputError, match=r"Did you mean 'alpha'\?$"):
        Study(data=wave(), model={"name": "sklearn", "params": {"alpah": 1}})
