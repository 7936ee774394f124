"""The few CuPy names that the backend may use. What CuPy would let pass and get wrong is refused."""

import math
import struct
from collections import Counter
from types import SimpleNamespace

import numpy as np

from .device import ALLOCATE, LAUNCH, READ, WRITE, Device


class OutOfMemoryError(MemoryError):
    pass


class CUDADriverError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"driver status {status}")
        self.status = status


class Allocation:
    def __init__(self, owner, size):
        self.owner, self.size = owner, 0
        if owner.in_use + size > owner.memory:
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        self.address = struct.unpack("Q", owner.device.request(ALLOCATE, 0, size, reply=8))[0]
        self.size, owner.in_use = size, owner.in_use + size
        owner.counts["peak_bytes"] = max(owner.counts["peak_bytes"], owner.in_use)

    def __del__(self):
        if hasattr(self, "address"):
            self.owner.in_use -= self.size
            self.owner.device.released.append(self.address)


class ndarray:
    """Always contiguous: it can be sliced along its first axis only, and has no arithmetic."""

    flags = SimpleNamespace(c_contiguous=True)

    def __init__(self, allocation, offset, shape, dtype):
        self._allocation, self._offset, self._owner = allocation, offset, allocation.owner
        self.shape, self.dtype = tuple(map(int, shape)), np.dtype(dtype)
        self.size = math.prod(self.shape)
        self.nbytes = self.size * self.dtype.itemsize

    def _read(self):
        data = self._owner.device.request(READ, self._allocation.address + self._offset, self.nbytes, reply=self.nbytes)
        return np.frombuffer(data, self.dtype).reshape(self.shape).copy()

    def _write(self, values):
        self._owner.device.request(
            WRITE, self._allocation.address + self._offset, self.nbytes, np.asarray(values, self.dtype).tobytes()
        )
        return self

    def __getitem__(self, key):
        if not isinstance(key, slice) or key.step is not None:
            raise TypeError("only plain slices: a fancy index wraps, and a strided view passes only its pointer")
        begin, end, _ = key.indices(self.shape[0])
        row = math.prod(self.shape[1:]) * self.dtype.itemsize
        return ndarray(self._allocation, self._offset + begin * row, (max(end - begin, 0), *self.shape[1:]), self.dtype)

    def __setitem__(self, key, value):
        if not isinstance(value, ndarray) or (value.shape, value.dtype) != (self[key].shape, self.dtype):
            raise TypeError("only a device array of the same shape and type may be assigned")
        self[key]._write(value._read())

    def _refuse(self, *args, **kwargs):
        raise TypeError("a device array does not convert by itself; .get() does that, and waits")

    __array__ = __bool__ = __float__ = __int__ = __index__ = __iter__ = _refuse

    def get(self):
        self._owner.counts.update(waits=1, bytes_down=self.nbytes)
        self._owner.log.append("wait")
        return self._read()

    def fill(self, value):
        self._write(np.full(self.shape, value, self.dtype))

    def copy(self):
        return self.astype(self.dtype)

    def astype(self, dtype):
        return self._owner.empty(self.shape, dtype)._write(self._read())

    def view(self, dtype):
        last, rest = divmod(self.shape[-1] * self.dtype.itemsize, np.dtype(dtype).itemsize)
        assert not rest
        return ndarray(self._allocation, self._offset, (*self.shape[:-1], last), dtype)

    def reshape(self, *shape):
        return ndarray(self._allocation, self._offset, np.broadcast_to(0, self.shape).reshape(*shape).shape, self.dtype)


class RawKernel:
    local_size_bytes = 1024

    def __init__(self, owner, name):
        self.owner, self.name = owner, name
        self.max_threads_per_block = owner.lanes
        self.number, self.types = owner.device.kernels[name]

    def __call__(self, grid, block, args):
        if not (isinstance(grid, tuple) and isinstance(block, tuple) and 0 < grid[0] < 2**31 and 0 < block[0] <= 1024):
            raise ValueError("a grid of 0 blocks would run as 1, and a block has at most 1024 threads")
        found = [
            ("*" if isinstance(v, ndarray) else "") + v.dtype.str[1:]
            if isinstance(v, ndarray | np.generic)
            else type(v).__name__
            for v in args
        ]
        if found != self.types:
            raise TypeError(f"{self.name} takes {self.types}, not {found}")
        words = [
            struct.pack("Q", v._allocation.address + v._offset)
            if isinstance(v, ndarray)
            else v.tobytes().ljust(8, b"\0")
            for v in args
        ]
        owner = self.owner
        if owner.launch_errors:
            raise CUDADriverError(owner.launch_errors.pop())
        owner.counts["launches"] += 1
        owner.log.append(self.name)
        head = struct.pack(
            "4Q", grid[0], block[0], owner.shuffle and owner.shuffle + owner.counts["launches"], owner.threads
        )
        owner.device.request(LAUNCH, self.number, 4 + len(words), head + b"".join(words))


class StandIn:
    """Put one in sys.modules["cupy"].

    `shuffle` seeds the order of the threads; `counts` and `log` say what happened.
    `lanes` is the most threads that it advises for a block: each barrier costs a switch for each.
    """

    __version__ = "stand-in"
    ndarray = ndarray

    def __init__(self, sanitizer=None, shuffle=0, memory=8 << 30, capability="86", cards=1, lanes=2, cuda=13):
        self.sanitizer, self.shuffle, self.memory, self.lanes = sanitizer, shuffle, memory, lanes
        self.threads = 2 if sanitizer == "thread" else 1
        self.counts, self.log, self.used_cards = Counter(), [], set()
        self.in_use, self.device, self.code = 0, None, None
        self.launch_errors = []  # the statuses with which the next launches fail
        owner = self

        class Card:
            compute_capability = capability
            pci_bus_id = property(lambda self: f"0000:{self.id:02x}:00.0")
            mem_info = property(lambda self: (owner.memory - owner.in_use, owner.memory))

            def __init__(self, device=None):
                self.id = device

            def __enter__(self):
                owner.used_cards.add(self.id)

            def __exit__(self, *args):
                return None

        runtime = SimpleNamespace(
            getDeviceCount=lambda: cards,
            getDeviceProperties=lambda device: {
                "name": b"stand-in",
                "multiProcessorCount": 2,
                "maxThreadsPerMultiProcessor": 1024,
            },
            driverGetVersion=lambda: 0,
            runtimeGetVersion=lambda: 1000 * cuda,
        )
        self.cuda = SimpleNamespace(
            Device=Card,
            runtime=runtime,
            memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
        )

    def RawModule(self, *, code=None, options=()):
        if "#include" in code:
            raise ValueError("CuPy's cache ignores the contents of included files")
        if self.code != code:
            self.code, self.device = code, Device(code, self.sanitizer)
        return SimpleNamespace(get_function=lambda name: RawKernel(self, name))

    def get_default_memory_pool(self):
        return SimpleNamespace(free_bytes=lambda: 0, free_all_blocks=lambda: self.log.append("free_all_blocks"))

    def empty(self, shape, dtype=float):
        shape = shape if isinstance(shape, tuple) else (shape,)
        return ndarray(Allocation(self, int(math.prod(shape)) * np.dtype(dtype).itemsize), 0, shape, dtype)

    def asarray(self, a):
        self.counts["bytes_up"] += a.nbytes
        return self.empty(a.shape, a.dtype)._write(a)

    def cumsum(self, a, axis=None, dtype=None):
        return self.empty(a.size, dtype)._write(np.cumsum(a._read(), axis, dtype))

    def flatnonzero(self, a):
        scratch = self.empty(a.size, np.int32)  # the scan
        self.counts["waits"] += 1  # for the count
        self.log.append("wait")
        rows = np.flatnonzero(a._read())
        found = self.empty(rows.shape, np.int64)._write(rows)
        del scratch
        return found

    def argsort(self, a):
        try:
            scratch = self.empty(3 * a.size, np.int64)  # what a radix sort of keys and indices holds
        except OutOfMemoryError:
            raise MemoryError("std::bad_alloc") from None  # as Thrust's failure reaches Python
        order = self.empty(a.shape, np.int64)._write(np.argsort(a._read(), kind="stable"))
        del scratch
        return order

    def close(self):
        if self.device:
            self.device.close()
