"""What a run cost, and each microgrid's bill. Energy is settled by slot, at the slot's mean prices."""

from dataclasses import dataclass
from typing import NamedTuple

import h5py
import numpy as np

from ..arrays import Matrix, Vector
from ..model.series import Series
from ..model.system import PRICE_COLUMNS
from .layout import FINAL_MARKET
from .reading import Run, blocks, channel_data, finite_or_nan


class Energies(NamedTuple):
    """In kWh, slots by microgrids, and positive when bought."""

    day_ahead_kwh: Matrix
    schedule_kwh: Matrix  # as last revised
    deviation_kwh: Matrix  # market energy less the schedule
    peers_kwh: Matrix


class Bills(NamedTuple):
    """The parts of each microgrid's bill, in the prices' currency. Income is negative."""

    schedule_cost: Vector
    imbalance_cost: Vector
    peer_cost: Vector  # these cancel over the community
    fee_cost: Vector


@dataclass(frozen=True)
class Settlement:
    """A run's energies and bills. What depends on an unknown power is NaN."""

    energies: Energies
    bills: Bills | None  # None without prices

    @property
    def imbalance_kwh(self) -> float:
        """The magnitude of the community's deviation, summed over the slots."""
        return np.abs(self.energies.deviation_kwh.sum(axis=1)).sum()

    @property
    def intraday_kwh(self) -> float:
        """The magnitude of the change to the community's schedule, summed over the slots."""
        return np.abs((self.energies.schedule_kwh - self.energies.day_ahead_kwh).sum(axis=1)).sum()

    @property
    def cost(self) -> float:
        """What the community pays to others; NaN without prices."""
        bills = self.bills
        return np.nan if bills is None else (bills.schedule_cost + bills.imbalance_cost + bills.fee_cost).sum()


def read_settlement(file: h5py.File, run: Run) -> Settlement:
    """The settlement of the recorded slices. An unfinished slot counts with the share of its schedule that was run."""
    energies, prices = _energies(file, run), read_prices(file, "prices")
    slots = len(energies.schedule_kwh)
    if prices is None or not slots:
        return Settlement(energies, None)
    imbalance_prices = read_prices(file, "imbalance_prices") or prices
    buy_sell, short_long = (series.means(run.clock.slot_s, 0, slots) for series in (prices, imbalance_prices))
    fee_per_kwh = file["inputs/prices"].attrs["intraday_fee_per_kwh"]
    return Settlement(energies, bills_of(energies, buy_sell, short_long, fee_per_kwh))


def bills_of(energies: Energies, prices: Matrix, imbalance_prices: Matrix, fee_per_kwh: float) -> Bills:
    """The bills, given each slot's prices of buying and selling, and of being short and long."""
    buy, sell = np.hsplit(prices, 2)
    short, long = np.hsplit(imbalance_prices, 2)
    schedule_kwh, deviation_kwh = energies.schedule_kwh, energies.deviation_kwh
    is_short = deviation_kwh.sum(axis=1, keepdims=True) > 0

    change_kwh = schedule_kwh - energies.day_ahead_kwh
    all_changes_kwh = np.abs(change_kwh).sum(axis=1, keepdims=True)
    share = np.abs(change_kwh) / np.where(all_changes_kwh > 0, all_changes_kwh, 1.0)
    fee = fee_per_kwh * np.abs(change_kwh.sum(axis=1, keepdims=True))
    return Bills(
        schedule_cost=(np.where(schedule_kwh > 0, buy, sell) * schedule_kwh).sum(axis=0),
        imbalance_cost=(np.where(is_short, short, long) * deviation_kwh).sum(axis=0),
        peer_cost=((buy + sell) / 2 * energies.peers_kwh).sum(axis=0),
        fee_cost=(fee * share).sum(axis=0),
    )


def read_prices(file: h5py.File, table: str) -> Series | None:
    """One of the tables of prices; None if the file lacks it."""
    if (group := file.get(f"inputs/{table}")) is None:
        return None
    return Series(group["edges_s"][:], np.column_stack([group[column][:] for column in PRICE_COLUMNS[table]]))


def _energies(file: h5py.File, run: Run) -> Energies:
    per_slot = run.clock.per_slot
    share_run = np.bincount(np.arange(run.slices) // per_slot)[:, None] / per_slot
    slots = len(share_run)
    day_ahead_kwh = file["inputs/plan/market_kwh"][:slots] * share_run
    schedule_kwh = file[FINAL_MARKET][:slots] * share_run if run.revised else day_ahead_kwh
    day_ahead_kwh = np.where(np.isnan(day_ahead_kwh), schedule_kwh, day_ahead_kwh)  # a study may have had none
    market_kwh, peers_kwh = (_by_slot_kwh(file, run, f"microgrids/{name}_kw", slots) for name in ("market", "p2p"))
    return Energies(day_ahead_kwh, schedule_kwh, market_kwh - schedule_kwh, peers_kwh)


def _by_slot_kwh(file: h5py.File, run: Run, key: str, slots: int) -> Matrix:
    power_kw, total_kw = channel_data(file, key), np.zeros((slots, len(run.microgrids)))
    for rows in blocks(0, run.slices, len(run.microgrids)):
        slot, first = np.unique(np.arange(rows.start, rows.stop) // run.clock.per_slot, return_index=True)
        total_kw[slot] += np.add.reduceat(finite_or_nan(power_kw[rows]), first)
    return total_kw * run.clock.slice_h
