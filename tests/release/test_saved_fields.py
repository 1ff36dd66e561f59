"""Each class that a released model may hold can still be built from what was stored.

saved_fields.json lists the `saved_as` tags of the releases, with the fields that every stored
object has and those that some lack. A release adds to it, and nothing is ever taken out.
"""

import json
import sys
from pathlib import Path

from helpers import shell

STORED = json.loads(Path(__file__).with_name("saved_fields.json").read_text(encoding="utf-8"))
REMOVED_BY_MIGRATION = {"dataset": {"time_rules"}}
# It runs in a new process, because a reader finds only the classes that have been imported.
LIST_FIELDS = """
import json
from dataclasses import MISSING, fields
import tsforecast_builtin
from tsforecast import load_model
from tsforecast.plugin import Saved

tsforecast_builtin.tsforecast_plugins()
is_required = {}
classes = [Saved]
for each in classes:
    classes += each.__subclasses__()
    if vars(each).get("saved_as"):
        is_required[each.saved_as] = {
            field.name: field.default is field.default_factory is MISSING for field in fields(each)
        }
print(json.dumps(is_required))
"""


def test_no_tag_or_field_is_lost_and_a_new_field_has_a_default():
    today = json.loads(shell(sys.executable, "-c", LIST_FIELDS).stdout)
    assert STORED.keys() <= today.keys()
    for tag, stored in STORED.items():
        lost = {*stored["always"], *stored["optional"]} - today[tag].keys()
        assert lost == REMOVED_BY_MIGRATION.get(tag, set()), tag
        required = {name for name, is_required in today[tag].items() if is_required}
        assert required <= set(stored["always"]), tag
