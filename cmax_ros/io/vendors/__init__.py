"""The camera makers' formats, one module each."""


def warm_readers() -> None:
    """Compile the kernels that only files need."""
    import numpy as np

    from ...core.events import Events
    from ..base.columns import to_events
    from . import aedat2, prophesee

    words, out = np.frombuffer(bytes(16), np.uint32), Events.allocate(4)
    prophesee.decode_evt2(words, -1, out.t, out.x, out.y, out.p)
    prophesee.decode_dat(words, 0, out.t[:2], out.x, out.y, out.p)
    aedat2.decode(words, np.zeros(2, np.int64), aedat2.LAYOUTS["davis"], (1, 1))
    for kind in ("i2", "i4", "u4", "i8", "u8", "f4", "f8"):
        to_events(np.zeros(1, kind), np.zeros(1, kind), np.zeros(1, kind), np.zeros(1, kind), "us")
