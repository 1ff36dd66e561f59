from data.views import codes, notes
from tsforecast.data import DataSpec, load


def test_a_key_for_another_kind_of_source_is_named(read):
    assert "(--sheet) has no effect" in notes(read("y\n1\n2\n3\n", sheet="Sales"))
    assert "unused-option" not in codes(read("y\n1\n2\n3\n", encoding="utf-8"))
    assert "(--encoding) has no effect" in notes(load(DataSpec(encoding="gbk"), source=[1, 2, 3]))
