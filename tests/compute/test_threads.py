import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_bispectrum.compute.threads import ahead, in_threads, shares


@given(st.integers(1, 500), st.integers(1, 20))
def test_shares_cover_the_range_evenly(count, parts):
    pieces = [range(count)[share] for share in shares(count, parts)]
    assert [number for piece in pieces for number in piece] == list(range(count))
    assert max(map(len, pieces)) - min(map(len, pieces)) <= 1


def test_nested_calls_keep_their_order_and_do_not_deadlock():
    table = in_threads(lambda row: in_threads(lambda column: (row, column), range(9)), range(9))
    assert table == [[(row, column) for column in range(9)] for row in range(9)]


def test_an_error_in_a_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        in_threads(lambda number: 1 / number, [2, 1, 0])


def test_ahead_keeps_the_order_and_makes_one_item_too_many_at_most():
    numbers = iter(range(10))
    items = ahead(numbers)
    assert [next(items) for _ in range(3)] == [0, 1, 2]
    items.close()
    assert list(ahead(numbers)) in ([3, 4, 5, 6, 7, 8, 9], [4, 5, 6, 7, 8, 9])
    with pytest.raises(ZeroDivisionError):
        list(ahead(1 / number for number in (1, 0)))
