"""The signals that the bench file maps, in the frames of its DBC file. All others are 0."""

from typing import Any

from drivers.bms.can import Decoder, Options
from drivers.links.can import Frame
from drivers.sim.emulator import Emulator
from drivers.sim.emulators.bms.slcan import SlcanEmulator
from drivers.sim.modbus import counts
from drivers.sim.monitor import Monitor, value_of


def emulate(options: Options, monitor: Monitor) -> list[Emulator]:
    groups: dict[object, tuple[dict[str, float], list[Decoder]]] = {}
    for decoder in options.decoders():
        choice = _multiplexers(decoder.message, decoder.signal)
        key = (decoder.message.name, *choice.items())
        groups.setdefault(key, (_blank(decoder.message) | choice, []))[1].append(decoder)

    def frames() -> list[Frame]:
        values = monitor.read(options)
        # A signal outside the multiplexer is in every one of its message's frames.
        raws = {
            decoder: _raw(decoder, value_of(values, decoder.name))
            for _, decoders in groups.values()
            for decoder in decoders
        }
        return [_frame(blank, decoders[0].message, raws) for blank, decoders in groups.values()]

    return [SlcanEmulator(options.address, frames)]


def _frame(blank: dict[str, float], message: Any, raws: dict[Decoder, float]) -> Frame:
    data = dict(blank)
    for decoder, raw in raws.items():
        if decoder.message is message:
            data[decoder.signal.name] = raw
            if decoder.valid:
                data[decoder.valid.name] = 1
    encoded = message.encode(data, scaling=False, strict=False)
    return Frame(message.frame_id, message.is_extended_frame, encoded)


def _raw(decoder: Decoder, value: float) -> float:
    signal = decoder.signal
    raw: float = (decoder.place.found(decoder.name, value) - signal.offset) / signal.scale
    if signal.is_float:
        return raw
    low = -(1 << signal.length - 1) if signal.is_signed else 0
    return counts(raw, low, low + (1 << signal.length) - 1)


def _blank(message: Any) -> dict[str, float]:
    blank: dict[str, float] = {signal.name: 0 for signal in message.signals}
    for signal in reversed(message.signals):
        blank |= _multiplexers(message, signal)
    return blank


def _multiplexers(message: Any, signal: Any) -> dict[str, float]:
    """The values under which a signal is sent."""
    if not signal.multiplexer_ids:
        return {}
    outer = _multiplexers(message, message.get_signal_by_name(signal.multiplexer_signal))
    return outer | {signal.multiplexer_signal: signal.multiplexer_ids[0]}
