"""Saved state outlives the classes that held it."""

import sys
import types
from dataclasses import dataclass, field

import numpy as np
import pytest

from ecgflow.core.state import StateError, check_arrays, restore, snapshot, tagged


def module_with(monkeypatch, name, source):
    module = types.ModuleType(name)
    monkeypatch.setitem(sys.modules, name, module)
    exec("from dataclasses import dataclass\n" + source, vars(module))
    return module


def test_a_tagged_class_may_move_change_its_name_and_change_its_fields():
    @tagged("test.counter")
    @dataclass
    class Before:
        n: int
        spare: int
        levels: np.ndarray

    saved = snapshot(Before(3, 9, np.arange(2.0)))
    assert "Before" not in str(saved)

    @tagged("test.counter", renamed={"n": "count", "spare": None})
    @dataclass
    class After:
        levels: np.ndarray
        count: int
        added: list = field(default_factory=list)

    after = restore(saved)
    assert (type(after), after.count, after.levels.tolist(), after.added) == (After, 3, [0, 1], [])


def test_a_field_that_is_lost_or_has_no_value_is_refused():
    @tagged("test.strict")
    @dataclass
    class State:
        count: int

    for fields in ([["count", 1], ["other", 2]], []):
        with pytest.raises(StateError):
            restore(["record", "test.strict", fields])
    with pytest.raises(StateError, match="no state is tagged"):
        restore(["record", "test.unknown", []])


def test_a_users_class_is_found_again_by_its_fields(monkeypatch):
    old = module_with(monkeypatch, "old_home", "@dataclass\nclass Sum:\n total: int\n count: int")
    saved = snapshot(old.Sum(5, 2))
    grown = "@dataclass\nclass Sum:\n count: int\n total: int\n last: int = 7"
    assert restore(saved, "old_home") == old.Sum(5, 2)
    again = module_with(monkeypatch, "old_home", grown)
    assert restore(saved) == again.Sum(2, 5, 7)

    monkeypatch.delitem(sys.modules, "old_home")
    new = module_with(monkeypatch, "new_home", "@dataclass\nclass Mean:\n count: int\n total: int")
    assert restore(saved, "new_home") == new.Mean(2, 5)
    with pytest.raises(StateError, match="no class old_home"):
        restore(saved)


@pytest.mark.parametrize(
    "saved",
    [
        (np.zeros((2, 2)), np.zeros(9)),
        (np.zeros((2, 3), np.float32), np.zeros(9)),
        (np.zeros(6), np.zeros(9)),
        (np.zeros((2, 3)), None),
        (np.zeros((2, 3)),),
    ],
)
def test_arrays_of_another_shape_or_type_are_refused(saved):
    fresh = (np.zeros((2, 3)), np.empty(0))
    check_arrays((np.ones((2, 3)), np.zeros(9)), fresh)
    with pytest.raises(StateError):
        check_arrays(saved, fresh)


@pytest.mark.parametrize("array", [["<f8", [4], bytes(8)], ["|O", [1], bytes(8)], ["?!", [], b""]])
def test_a_damaged_array_is_refused(array):
    with pytest.raises(StateError):
        restore(["array", *array])
