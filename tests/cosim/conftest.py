import asyncio

import pytest
from cosim_bench import Bench


@pytest.fixture
def benches():
    made = []

    def make(*args, **kwargs):
        made.append(Bench(*args, **kwargs))
        return made[-1]

    yield make
    for bench in made:
        loop = bench.world.loop
        if runners := [task for task in asyncio.all_tasks(loop) if task.get_name().startswith("Runner")]:
            for task in runners:
                task.cancel()
            loop.run_until_complete(asyncio.wait(runners))
        bench.world.shutdown()


@pytest.fixture
def bench(benches):
    return benches()
