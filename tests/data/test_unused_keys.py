from tsforecast.data import DataSpec, load


def test_a_key_for_another_kind_of_source_is_named(read):
    assert "(--sheet) has no effect" in " ".join(read("y\n1\n2\n3\n", sheet="Sales").notes)
    assert "no effect" not in " ".join(read("y\n1\n2\n3\n", encoding="utf-8").notes)
    in_memory = load(DataSpec(encoding="gbk"), source=[1, 2, 3])
    assert "(--encoding) has no effect" in " ".join(in_memory.notes)
