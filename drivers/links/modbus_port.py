"""A pymodbus client as a port. Its transaction layer is left out: that reconnects in silence."""

import socket

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException

from drivers.links.address import Address


class ModbusPort:
    def __init__(self, address: Address, timeout_s: float) -> None:
        self._client: ModbusTcpClient | ModbusSerialClient
        if address.host:
            self._client = ModbusTcpClient(address.host, port=address.port, timeout=timeout_s)
        else:
            self._client = ModbusSerialClient(
                address.device,
                baudrate=address.baud,
                parity=address.parity,
                stopbits=address.stop_bits,
                timeout=timeout_s,
            )
        if not self._client.connect():
            raise ConnectionError("nothing accepts a connection there")
        if isinstance(self._client.socket, socket.socket):
            self._client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, data: bytes) -> None:
        if isinstance(self._client, ModbusSerialClient) and self._client.socket:
            self._client.socket.write(data)  # Its own `send` throws unread replies away.
            return
        try:
            self._client.send(data)
        except ModbusException as error:
            raise ConnectionError("the connection is lost") from error

    def receive(self, timeout_s: float) -> bytes:
        self._client.comm_params.timeout_connect = timeout_s
        try:
            return self._client.recv(None)
        except ModbusException as error:
            raise ConnectionError("the connection is lost; has it another client?") from error

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]
