from typing import Any

Table = Any


def read_results(table, space, goal):
    import pandas as pd

    from krigopt_gpu.study.points import read_earlier

    return [
        (
            read_earlier(space, [r[n] for n in space.variables], "data"),
            goal.read({n: r[n] for n in goal.names}),
        )
        for r in pd.DataFrame(table).to_dict("records")
    ]
