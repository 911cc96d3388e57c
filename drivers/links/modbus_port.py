"""A serial port through pymodbus, without its transaction layer, which reconnects in silence."""

from pymodbus.client import ModbusSerialClient
from pymodbus.exceptions import ModbusException

from drivers.links.address import Address


class ModbusSerialPort:
    """A serial port, with the parity and stop bits of its address."""

    def __init__(self, address: Address, timeout_s: float) -> None:
        self._client = ModbusSerialClient(
            address.device,
            baudrate=address.baud,
            parity=address.parity,
            stopbits=address.stop_bits,
            timeout=timeout_s,
        )
        if not self._client.connect():
            raise ConnectionError("nothing accepts a connection there")

    def send(self, data: bytes) -> None:
        if not self._client.socket:
            raise ConnectionError("the connection is lost")
        self._client.socket.write(data)  # Its own `send` throws unread replies away.

    def receive(self, timeout_s: float) -> bytes:
        self._client.comm_params.timeout_connect = timeout_s
        try:
            return self._client.recv(None)
        except ModbusException as error:
            raise ConnectionError("the connection is lost; has it another client?") from error

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]
