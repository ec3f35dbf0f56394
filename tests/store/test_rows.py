import math

from hypothesis import example, given, settings
from hypothesis import strategies as st

from mowd.store.rows import pack, unpack

VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda values: st.lists(values) | st.dictionaries(st.text(), values),
    max_leaves=20,
)


@settings(derandomize=True, deadline=None, database=None)
@given(VALUES)
@example({"reason": "jam \ud83d", "\udc00": [1.0]})
@example([math.inf, -math.inf, math.nan, -0.0, 5e-324, 1e22, 0.1 + 0.2, 10**40])
def test_what_is_packed_comes_back_exactly(value):
    assert repr(unpack(pack(value))) == repr(value)
