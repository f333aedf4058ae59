"""A TCP proxy on loopback that behaves like a bad link and counts what crosses it."""

import asyncio
import math
import random
import threading
from contextlib import suppress
from typing import Self

from leadwire.node.lab.soak.faults import Faults

PACKET_BYTES = 1400
PACKET_S = 0.1  # at most: a thin link that passed 1400 bytes at once would deliver in lumps
BUFFERED_PACKETS = 64
FOR_EVER_S = 1e9


class Proxy:
    """Listens on `.port` while its block runs. Set `.down` to swallow everything for a while."""

    def __init__(self, target_port: int, faults: Faults, seed: int = 0) -> None:
        self.port = self.bytes_up = self.bytes_down = 0
        self.cuts = self.half_opens = self.corrupted_bytes = 0
        self.down = False
        self._target_port, self._faults, self._random = target_port, faults, random.Random(seed)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="proxy", daemon=True)

    def __enter__(self) -> Self:
        listen = asyncio.start_server(self._carry, "127.0.0.1", 0)
        self._server = self._loop.run_until_complete(listen)
        self.port = self._server.sockets[0].getsockname()[1]
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        asyncio.run_coroutine_threadsafe(self._close(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _close(self) -> None:
        self._server.close()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)

    async def _carry(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """One connection, until either end or a fault ends it."""
        writers, dead = [writer], asyncio.Event()
        tasks: list[asyncio.Task[None]] = []
        try:
            with suppress(OSError, asyncio.CancelledError):
                far_reader, far_writer = await asyncio.open_connection(
                    "127.0.0.1", self._target_port
                )
                writers.append(far_writer)
                tasks = [
                    asyncio.create_task(self._pump(reader, far_writer, dead, up=True)),
                    asyncio.create_task(self._pump(far_reader, writer, dead, up=False)),
                    asyncio.create_task(self._break(dead)),
                ]
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                if dead.is_set():
                    await tasks[0]  # the client is not told that the far end has given up
        finally:
            for task in tasks:
                task.cancel()
            for each in writers:
                each.close()

    async def _break(self, dead: asyncio.Event) -> None:
        cut_s, half_open_s = (
            self._random.expovariate(1 / mean_s) if mean_s else FOR_EVER_S
            for mean_s in (self._faults.cut_every_s, self._faults.half_open_every_s)
        )
        await asyncio.sleep(min(cut_s, half_open_s))
        if cut_s <= half_open_s:
            self.cuts += 1
            return
        self.half_opens += 1
        dead.set()

    async def _pump(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        dead: asyncio.Event,
        *,
        up: bool,
    ) -> None:
        in_flight: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue(BUFFERED_PACKETS)
        arriving = asyncio.create_task(self._arrive(in_flight, writer, dead))
        clock, faults = self._loop.time, self._faults
        bytes_per_s, idle_s = 125 * (faults.kbit_per_s or math.inf), 0.0
        size = math.ceil(min(PACKET_BYTES, bytes_per_s * PACKET_S))
        try:
            with suppress(OSError):
                while packet := await reader.read(size):
                    self.bytes_up += len(packet) * up
                    self.bytes_down += len(packet) * (not up)
                    idle_s = max(idle_s, clock()) + len(packet) / bytes_per_s
                    await in_flight.put((idle_s + faults.delay_s, self._corrupt(packet)))
                    await asyncio.sleep(idle_s - clock() - PACKET_S)  # early, so as not to idle
            await in_flight.join()
        finally:
            arriving.cancel()

    async def _arrive(
        self,
        in_flight: asyncio.Queue[tuple[float, bytes]],
        writer: asyncio.StreamWriter,
        dead: asyncio.Event,
    ) -> None:
        while True:
            due_s, packet = await in_flight.get()
            await asyncio.sleep(due_s - self._loop.time())
            if self.down:
                dead.set()  # the stream now has a hole, so this connection can never recover
            if not (dead.is_set() or writer.is_closing()):
                writer.write(packet)
            in_flight.task_done()

    def _corrupt(self, packet: bytes) -> bytes:
        if self._random.random() >= self._faults.corruption * len(packet):
            return packet
        self.corrupted_bytes += 1
        changed = bytearray(packet)
        changed[self._random.randrange(len(packet))] ^= self._random.randrange(1, 256)
        return bytes(changed)
