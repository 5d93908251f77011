"""The time-shifted loops between the controller and storage, for users' own mosaik scripts."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mosaik import World
    from mosaik.scenario import Entity


def connect_fleet(world: "World", microgrid: "Entity", fleet: "Entity", *, balancing: bool = True) -> None:
    """Join a controller's `Microgrid` to a `Fleet` of the storage simulator or the dispatcher.

    `balancing=False` saves a connection where there is no balancing signal.
    """
    world.connect(fleet, microgrid, "sums", time_shifted=True, initial_data={"sums": fleet.extra_info["sums"]})
    world.connect(microgrid, fleet, ("P_storage[MW]", "P_set[MW]"))
    if balancing:
        world.connect(microgrid, fleet, "P_response[MW]")


def connect_battery(
    world: "World",
    device: "Entity",
    battery: "Entity",
    *,
    soc: str | tuple[str, str],
    set_point: str | tuple[str, str],
) -> None:
    """Join a dispatcher's `Device` to another simulator's battery, given the names of the battery's attributes.

    A single name means percent for `soc`, and kW that are positive when charging for `set_point`. For other units give
    pairs as for `world.connect`, such as `soc=("energy", "E[kWh]")` and `set_point=("-P_set[W]", "p_out")`.
    """
    soc = (soc, "soc[%]") if isinstance(soc, str) else soc
    world.connect(battery, device, soc, time_shifted=True, initial_data={soc[0]: 0.0})  # the first value is never read
    world.connect(device, battery, ("P_set[kW]", set_point) if isinstance(set_point, str) else set_point)
