"""Just enough of Redis's protocol to talk to the kv sample."""
import socket
from typing import Union

from .node import Node
from .process import PATIENCE

Reply = Union[None, int, bytes]


class KvError(Exception):
    """The server answered with an error."""


class KvClient:
    def __init__(self, node: Node, timeout: float = PATIENCE) -> None:
        self.socket = node.wait_connect(node.kv_port, timeout)
        self._replies = self.socket.makefile("rb")

    def send(self, *words: Union[str, int, bytes]) -> None:
        parts = [word if isinstance(word, bytes) else str(word).encode() for word in words]
        self.socket.sendall(b"*%d\r\n" % len(parts) + b"".join(
            b"$%d\r\n%s\r\n" % (len(part), part) for part in parts))

    def receive(self) -> Reply:
        line = self._replies.readline()
        if not line.endswith(b"\r\n"):
            raise ConnectionError("kv closed the connection")
        kind, text = line[:1], line[1:-2]
        if kind == b"-":
            raise KvError(text.decode())
        if kind == b"$":
            return None if int(text) < 0 else self._replies.read(int(text) + 2)[:-2]
        return int(text) if kind == b":" else text

    def call(self, *words: Union[str, int, bytes]) -> Reply:
        self.send(*words)
        return self.receive()

    def close(self) -> None:
        self._replies.close()
        self.socket.close()


def exchange(node: Node, *pieces: bytes) -> bytes:
    """Sends the bytes, half-closes, and returns all that comes back."""
    with KvClient(node).socket as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for piece in pieces:
            connection.sendall(piece)
        connection.shutdown(socket.SHUT_WR)
        return connection.makefile("rb").read()
