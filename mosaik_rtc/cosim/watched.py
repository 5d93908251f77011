"""A simulator in a wrapper that reports its errors, since mosaik does not say which simulator failed."""

from collections.abc import Callable
from typing import Any

import mosaik_api_v3

from ..errors import InputError, RunError

Failed = Callable[[Exception], None]


def describe(name: str | None, error: Exception) -> InputError | RunError:
    """What the user is told of a simulator's error."""
    if isinstance(error, InputError | RunError):
        return error
    who = f"The simulator {name}" if name else "The run"
    return RunError(f"{who} broke off: {type(error).__name__}: {str(error).rstrip('.')}.")


class Watched(mosaik_api_v3.Simulator):
    """Passes mosaik's calls on to `simulator`, and tells `failed` of each error before mosaik gets it.

    `given` are arguments of `init` that mosaik cannot send, such as a loaded scenario.
    """

    def __init__(self, simulator: Any, failed: Failed, **given: Any) -> None:
        self._simulator, self._failed, self._given = simulator, failed, given

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Any:
        self._simulator.mosaik = self.mosaik
        self._simulator.time_resolution = time_resolution
        self.meta = self._call(self._simulator.init, sid, time_resolution, **self._given, **params)
        return self.meta

    def create(self, num: int, model: str, **params: Any) -> Any:
        return self._call(self._simulator.create, num, model, **params)

    def setup_done(self) -> None:
        self._call(self._simulator.setup_done)

    def step(self, time: int, inputs: Any, max_advance: int) -> Any:
        return self._call(self._simulator.step, time, inputs, max_advance)

    def get_data(self, outputs: Any) -> Any:
        return self._call(self._simulator.get_data, outputs)

    def finalize(self) -> None:
        self._call(self._simulator.finalize)

    def _call(self, method: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        try:
            return method(*args, **kwargs)
        except Exception as error:
            self._failed(error)
            raise


class WatchedInProcess(Watched):
    """For a "python" entry, which mosaik builds without arguments: `world.start` gives `simulator` and `failed`."""

    def __init__(self) -> None:
        pass

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Any:
        super().__init__(params.pop("simulator"), params.pop("failed"))
        return super().init(sid, time_resolution, **params)
