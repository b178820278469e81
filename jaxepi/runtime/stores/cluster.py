"""Computing chunks on a Dask cluster, as the caller would have computed them."""

import functools
import itertools
import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, cast, final

import jax

from jaxepi.errors import ComputationError, InputError, require_extra
from jaxepi.runtime import jax_settings, versions
from jaxepi.runtime.compilation import Device
from jaxepi.runtime.jax_settings import JaxSettings
from jaxepi.runtime.stores.fingerprint import Fingerprint
from jaxepi.runtime.stores.job import Chunk, Job, Region
from jaxepi.tracing import EDITION

if TYPE_CHECKING:
    from distributed import Client, Future

# One that runs and one that waits, so that no thread idles and memory does not grow with the job.
_CHUNKS_FOR_A_THREAD = 2
# More jobs than a worker is likely to serve at once.
_JOBS_REMEMBERED = 16
_DEVICE = "jax_default_device"


@final
class _DeviceName(NamedTuple):
    """A device itself cannot leave its process."""

    platform: str
    number: int


@final
@dataclass(frozen=True)
class _Caller:
    """What a worker must share with the process that sent it a chunk."""

    source: str
    settings: tuple[tuple[str, object], ...]
    edition: str | None
    fingerprint: Fingerprint
    take_fingerprint: bytes


def on_cluster(
    job: Job, fingerprint: Fingerprint, regions: Sequence[Region], client: "Client"
) -> Iterator[tuple[Region, Chunk]]:
    distributed = require_extra("distributed", "cluster")
    caller = _Caller(
        source=versions.source_digest("jaxepi"),
        settings=tuple(_for_sending(jax_settings.current()).items()),
        edition=EDITION.value,
        fingerprint=fingerprint,
        take_fingerprint=_packed(job.fingerprint),
    )
    waiting = iter(regions)
    running: dict[Future, Region] = {}
    finished = distributed.as_completed(loop=client.loop)

    def top_up() -> None:
        threads = max(sum(cast(dict[str, int], client.nthreads()).values()), 1)
        room = max(_CHUNKS_FOR_A_THREAD * threads - len(running), 0)
        for region in itertools.islice(waiting, room):
            task = functools.partial(_as_the_caller, caller, _packed(job.work(region)))
            future = client.submit(task, pure=False)
            running[future] = region
            finished.add(future)

    try:
        top_up()
        for future in finished:
            yield running[future], future.result()
            del running[future]
            top_up()
    except distributed.KilledWorker as error:
        raise ComputationError(
            "Several workers died on one chunk, perhaps for lack of memory. Choose a smaller `chunk`."
        ) from error
    finally:
        for future in running:
            future.release()


def _as_the_caller(caller: _Caller, work: bytes) -> Chunk:
    if versions.source_digest("jaxepi") != caller.source:
        raise InputError("A worker has another version of jaxepi. Install this one there, and restart it.")
    with (
        jax_settings.applied(_as_received(cast(JaxSettings, dict(caller.settings)))),
        EDITION(caller.edition),
    ):
        _require_same_code(caller)
        return _unpacked(work)()


@functools.lru_cache(maxsize=_JOBS_REMEMBERED)
def _require_same_code(caller: _Caller) -> None:
    """A class or a function from a module is sent by its name, and the worker imports its own."""
    if caller.fingerprint.code is None:
        return
    if _unpacked(caller.take_fingerprint)().code != caller.fingerprint.code:
        raise InputError(
            "On a worker the model or a function traces to another program than here. "
            "Give the workers the same modules, values of globals, version of JAX and JAX_ENABLE_X64, "
            "and restart them; or leave out `client`."
        )


def _packed(function: Callable[[], Chunk | Fingerprint]) -> bytes:
    """Dask would unpack it under the worker's own settings, which may round its arrays to float32."""
    cloudpickle = require_extra("cloudpickle", "cluster")
    try:
        return cloudpickle.dumps(function)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"The model or a function cannot be sent to a worker: {error}. Leave out `client`."
        ) from error


def _unpacked(packed: bytes) -> Callable:
    try:
        return pickle.loads(packed)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"A worker cannot import the model or a function: {error}. Install its module there."
        ) from error


def _for_sending(settings: JaxSettings) -> JaxSettings:
    if settings[_DEVICE] is None or isinstance(settings[_DEVICE], str):
        return settings
    device = cast(Device, settings[_DEVICE])
    return {**settings, _DEVICE: _DeviceName(platform=device.platform, number=device.id)}


def _as_received(settings: JaxSettings) -> JaxSettings:
    if (name := settings[_DEVICE]) is None:
        return settings
    platform = name.platform if isinstance(name, _DeviceName) else str(name)
    try:
        devices = {device.id: device for device in jax.local_devices(backend=platform)}
        return {**settings, _DEVICE: devices[name.number]} if isinstance(name, _DeviceName) else settings
    except (RuntimeError, KeyError) as error:
        raise InputError(
            f"A worker lacks the {platform} device that jax.default_device names. "
            "Call this outside that `with`."
        ) from error
