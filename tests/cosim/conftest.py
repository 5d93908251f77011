import pytest
from cosim_bench import Bench, shut_down


@pytest.fixture
def benches():
    made = []

    def make(*args, **kwargs):
        made.append(Bench(*args, **kwargs))
        return made[-1]

    yield make
    for bench in made:
        shut_down(bench.world)


@pytest.fixture
def bench(benches):
    return benches()
