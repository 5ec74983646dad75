import numpy as np

from tests.table_support import noise, sweep


def test_a_store_counts_the_answers_of_its_items_alone():
    data = noise(300, 2).assign(
        item=[-1, 0, 0, 4, np.nan] * 60, age=np.arange(300) % 40, late=[0, 1] * 149 + [1, 0.5]
    )
    counts = sweep(data, missing="em").attrs["level_counts"]
    assert counts == {"item": {"-1": 60, "0": 120, "4": 60}}
