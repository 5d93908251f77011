"""The time-shifted loops between the controller and storage, for users' own mosaik scripts."""

from typing import TYPE_CHECKING

from ..errors import InputError

if TYPE_CHECKING:
    from mosaik import World
    from mosaik.scenario import Entity


def connect_fleet(world: "World", microgrid: "Entity", fleet: "Entity") -> None:
    """Join a controller's `Microgrid` to the `Fleet` of that name, in a study that is wired by hand.

    Args:
        world: Your world.
        microgrid: A child of the `Controller` entity.
        fleet: A child of the `Storage` or `Dispatcher` entity.

    Raises:
        InputError: The two differ in their name, `slice_s`, `slot_s`, `control.target_band_percent` or
            `control.allocation`.
    """
    source = f"The wiring of {microgrid.full_id} to {fleet.full_id}"
    _expect(source, microgrid, "Microgrid", "the controller")
    _expect(source, fleet, "Fleet", "the storage simulator or the dispatcher")
    ours, theirs = microgrid.extra_info["agreed"], fleet.extra_info["agreed"]
    problems = [
        f"{key} is {ours[key]} for the controller, but {theirs[key]} for the fleet. Give both the same."
        for key in ours
        if ours[key] != theirs[key]
    ]
    if microgrid.eid != fleet.eid:
        problems.append("these are different microgrids. Pair the entities by their eid.")
    if problems:
        raise InputError(source, problems)
    world.connect(fleet, microgrid, "sums", time_shifted=True, initial_data={"sums": fleet.extra_info["sums"]})
    world.connect(microgrid, fleet, ("P_storage[MW]", "P_set[MW]"), "P_response[MW]")


def _expect(source: str, entity: "Entity", model: str, owner: str) -> None:
    if entity.type != model or not entity.extra_info:
        raise InputError(source, [f"{entity.full_id} is no {model} of {owner}. Check the order of the arguments."])


def connect_battery(
    world: "World",
    device: "Entity",
    battery: "Entity",
    *,
    soc: str | tuple[str, str],
    set_point: str | tuple[str, str],
) -> None:
    """Join a dispatcher's `Device` to another simulator's battery, in a study that is wired by hand.

    The first target that is missed by more than 0.01 kWh gives a warning. The device's `miss[kWh]` shows them all.

    Args:
        world: Your world.
        device: A `Device` of the dispatcher.
        battery: Your battery, which steps once per slice.
        soc: Its output of the state of charge in percent. For another unit give a pair as for `world.connect`, such as
            `("energy", "E[kWh]")`.
        set_point: Its input of power in kW, positive when charging, or a pair such as `("-P_set[W]", "p_out")`.
    """
    _expect(f"The wiring of {device.full_id} to {battery.full_id}", device, "Device", "the dispatcher")
    soc = (soc, "soc[%]") if isinstance(soc, str) else soc
    world.connect(battery, device, soc, time_shifted=True, initial_data={soc[0]: 0.0})  # the first value is never read
    world.connect(device, battery, ("P_set[kW]", set_point) if isinstance(set_point, str) else set_point)


def connect_heat_pump(
    world: "World", device: "Entity", house: "Entity", *, indoor: str, set_point: str | tuple[str, str]
) -> None:
    """Join a dispatcher's `Device` to another simulator's heat pump, in a study that is wired by hand.

    Args:
        world: Your world.
        device: A `Device` of the dispatcher.
        house: Your heat pump with its house.
        indoor: Its output of the indoor temperature in °C, which corrects our model in every slice.
        set_point: Its input of electric power, as for `connect_battery`.
    """
    connect_battery(world, device, house, soc=(indoor, "T_indoor[C]"), set_point=set_point)
