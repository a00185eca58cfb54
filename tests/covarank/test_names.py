import pytest
from hypothesis import given
from hypothesis import strategies as st

from covarank import InvalidInputError
from covarank.names import ALIAS_PATTERN, NAME_PATTERN, Reference


@given(
    st.from_regex(NAME_PATTERN, fullmatch=True),
    st.integers(1, 10**9 - 1) | st.from_regex(ALIAS_PATTERN, fullmatch=True),
)
def test_a_reference_reads_back(name, version):
    assert Reference.parse(f"{name}@{version}") == (name, version)
    assert Reference.parse(name) == (name, "live")


@pytest.mark.parametrize(
    "text", ["", "a b", "../a", "a@", "a@0", "a@-1", "a@1@2", "a@1.5", "a\n", "a@٣", "a" * 65, "a@" + "9" * 30]
)
def test_anything_else_is_refused(text):
    with pytest.raises(InvalidInputError):
        Reference.parse(text)
