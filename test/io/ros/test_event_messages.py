from dataclasses import replace

import numpy as np
import pytest
from encoders import (
    ARRAY,
    ENCODINGS,
    HOST,
    PACKET,
    SIZE,
    assert_same,
    event_array,
    event_arrays,
    event_packet,
    event_packets,
    evt3_words,
    libcaer_payload,
    random_events,
    typestore,
)

from cmax_ros.core.errors import CmaxError
from cmax_ros.core.events import NS, Events
from cmax_ros.io.base import wire
from cmax_ros.io.ros.messages import EventDecoder, encode_event_array, warm_up
from cmax_ros.io.vendors import evt3, libcaer

WRAP = 1000 << 24
MS = 1_000_000


def decode_all(messages, decoder=None):
    decoder = decoder or EventDecoder(PACKET)
    return [decoder.decode(message) for message in messages]


def words(*values):
    return np.array(values, "<u2").tobytes()


def rows(events):
    return list(zip(*(getattr(events, name).tolist() for name in "txyp"), strict=True))


@pytest.mark.parametrize("ros1", [False, True])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_packets_decode_to_the_events_that_were_encoded(encoding, ros1):
    for seed in range(6):
        events = random_events(3000, seed, (1280, 720), rate=10.0 ** (4 + seed % 3))
        fields = {"size": (1280, 720), "frame_id": "c" * seed, "ros1": ros1}
        decoder = EventDecoder(PACKET, ros1)
        parts = decode_all(event_packets(events, encoding, 97 + 150 * seed, **fields), decoder)
        assert_same(Events.concatenate(parts), events)
        assert {(part.offset, part.lost) for part in parts} == {(HOST, 0)}
        assert (decoder.size, decoder.frame_id, decoder.bad_words) == ((1280, 720), "c" * seed, 0)


def test_evt3_words_by_hand():
    stream = words(
        0x2001,  # An event before any time is dropped.
        0x8002, 0x6003, 0x0805,  # 8195 µs, row 5; bit 11 is no part of the row.
        0x3810, 0x4801, 0x2007, 0x5F81, 0x4001,  # Vectors go on from their base, across a single event.
        0xA101, 0xE014, 0xF123, 0x7001,  # A trigger and monitoring data.
    )  # fmt: skip
    decoder = EventDecoder(PACKET)
    expected = [(16, 1), (27, 1), (7, 0), (28, 1), (35, 1), (36, 1)]
    assert rows(decoder.decode(event_packet(stream, "evt3"))) == [(8195000, x, 5, p) for x, p in expected]
    assert decoder.bad_words == 0


def test_libcaer_cmp_words_by_hand():
    stream = words(0x2009, 0x3804, 0x0001, 0x1002, 0x4010, 0x5081, 0x5001)
    events = EventDecoder(PACKET).decode(event_packet(stream, "libcaer_cmp", time_base=7))
    assert rows(events) == [(7, 9, 4, 1), (4098007, 9, 16, 0), (4098007, 9, 23, 0), (4098007, 9, 24, 0)]


def test_libcaer_wraps_at_31_bits_but_not_for_a_late_event():
    events = random_events(500, start=(1000 << 31) - 200_000)
    events.t[50] -= 100 * MS
    assert_same(decode_all(event_packets(events, "libcaer"))[0], events)


def test_big_endian_packets():
    events = random_events(100)
    base, data = libcaer_payload(events)
    swapped = {
        "evt3": evt3_words(events)[0].astype(">u2"),
        "libcaer": np.frombuffer(data, "<u4").astype(">u4"),
    }
    for encoding, values in swapped.items():
        packet = event_packet(values.tobytes(), encoding, time_base=base, big_endian=True)
        assert_same(EventDecoder(PACKET).decode(packet), events)


@pytest.mark.parametrize("ros1", [False, True])
@pytest.mark.parametrize("count", [0, 1, 2, 3, 30000])
def test_bytes_give_the_same_events_as_ordinary_decoding(count, ros1):
    events = random_events(count + 1, start=HOST + 123)[:count]
    raw = event_array(events, frame_id="x" * (count % 5), ros1=ros1)
    store = typestore(ros1)
    message = (store.deserialize_ros1 if ros1 else store.deserialize_cdr)(raw, ARRAY)
    ordinary = [(e.ts.sec * NS + e.ts.nanosec, e.x, e.y, e.polarity) for e in message.events]
    assert rows(EventDecoder(ARRAY, ros1).decode(raw + b"\0\0\0")) == ordinary == rows(events)


@pytest.mark.parametrize("count", [0, 1, 2, 51])
def test_rclpy_reads_what_we_encode_and_the_reverse(count):
    serialization = pytest.importorskip("rclpy.serialization")
    array_type = pytest.importorskip("dvs_msgs.msg").EventArray
    events = random_events(count + 1, start=HOST + 5)[:count]
    message = serialization.deserialize_message(encode_event_array(events, SIZE, "f" * count), array_type)
    assert (message.width, message.height, message.header.frame_id) == (*SIZE, "f" * count)
    assert [(e.ts.sec * NS + e.ts.nanosec, e.x, e.y, e.polarity) for e in message.events] == rows(events)
    assert_same(EventDecoder(ARRAY).decode(serialization.serialize_message(message)), events)


def test_rclpy_packets_are_decoded():
    serialization = pytest.importorskip("rclpy.serialization")
    packet_type = pytest.importorskip("event_camera_msgs.msg").EventPacket
    events = random_events(200)
    for length in range(9):
        (raw,) = event_packets(events, "libcaer_cmp", frame_id="f" * length)
        again = serialization.serialize_message(serialization.deserialize_message(raw, packet_type))
        assert_same(EventDecoder(PACKET).decode(again), events)


def test_times_beyond_a_ros_stamp_are_not_encoded():
    with pytest.raises(CmaxError, match="32-bit seconds"):
        encode_event_array(random_events(3, start=2**31 * NS), SIZE, "")


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_lost_packets_are_counted_and_no_event_is_invented(encoding):
    events = random_events(30000, start=WRAP - 14 * MS)
    packets = event_packets(events, encoding)
    kept = [i for i in range(len(packets)) if i % 3 != 2]
    decoder = EventDecoder(PACKET)
    for index, part in zip(kept, decode_all([packets[i] for i in kept], decoder), strict=True):
        assert part.lost == (index > 0 and index % 3 == 0)
        assert len(part) >= (950 if part.lost else 1000)
        assert_same(part, events[1000 * (index + 1) - len(part) : 1000 * (index + 1)])
    assert decoder.lost_packets == 9


def test_wraps_missed_in_a_long_gap_are_found_from_the_stamps():
    before, after = random_events(1000), random_events(1000, start=41 * NS)
    parts = decode_all(event_packets(before, "evt3") + event_packets(after, "evt3", first_seq=9000))
    assert_same(parts[1], after)
    assert (parts[1].lost, parts[1].offset) == (8999, HOST)


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("between_packets", [False, True])
def test_time_runs_on_across_the_wrap(between_packets, stamped):
    events = random_events(4000, start=WRAP - 2 * MS)
    crossing = int(np.searchsorted(events.t, WRAP))
    pieces = evt3_words(events, [crossing if between_packets else crossing - 300])
    stamps = [HOST + int(events.t[0]), HOST + int(events.t[crossing if between_packets else crossing - 300])]
    parts = decode_all(event_packet(pieces[i].tobytes(), "evt3", i, stamps[i] * stamped) for i in range(2))
    assert_same(Events.concatenate(parts), events)
    assert {part.offset for part in parts} == {HOST * stamped}


def test_several_wraps_and_a_silence():
    events = random_events(6000, rate=100)
    events.t[3000:] += 10 * NS
    assert_same(Events.concatenate(decode_all(event_packets(events, "evt3", 10))), events)


def test_time_high_may_jitter_back_across_the_wrap():
    stream = words(0x8FFF, 0x6000, 0x0001, 0x2001, 0x8000, 0x2001, 0x8FFF, 0x2001, 0x8000, 0x2001)
    events = EventDecoder(PACKET).decode(event_packet(stream, "evt3"))
    assert (events.t - WRAP).tolist() == [-4096000, 0, -4096000, 0]


@pytest.mark.parametrize("seconds", [0.3, 10, 17, 40])
@pytest.mark.parametrize("how", ["loop", "loop with rising seq", "sensor restart"])
def test_a_second_pass_gives_the_same_times(how, seconds):
    events = random_events(4000, start=0, rate=4000 / seconds)
    first = event_packets(events, "evt3", 20)
    host = HOST + int(events.t[-1]) + MS if how == "sensor restart" else HOST
    second = event_packets(events, "evt3", 20, host, 0 if how == "loop" else len(first))
    decoder = EventDecoder(PACKET)
    decode_all(first, decoder)
    parts = decode_all(second, decoder)
    assert_same(Events.concatenate(parts), events)
    assert {part.offset for part in parts} == {host}
    assert decoder.lost_packets == 0


def test_bad_words_and_packets_are_skipped():
    events = random_events(3000)
    pieces = [np.insert(piece, [0, 5, 5, len(piece)], 0x9999) for piece in evt3_words(events, [1000, 2000])]
    good = [
        event_packet(p.tobytes(), "evt3", i, HOST + int(events.t[1000 * i])) for i, p in enumerate(pieces)
    ]
    bad = {
        b"": "cut short",
        good[1][:-7]: "cut short",
        event_packet(b"\0\0\0", "evt3", 1): "middle of a word",
        event_packet(b"\0\0", "evt9", 1): "unknown event encoding 'evt9'.*libcaer_cmp",
        event_packet(b"", "evt3", 1, size=(70000, 2)): "70000x2",
        b"\0\0" + good[1][2:]: "little-endian",
    }
    decoder = EventDecoder(PACKET)
    parts = [decoder.decode(good[0])]
    for message, text in bad.items():
        with pytest.raises(CmaxError, match=text):
            decoder.decode(message)
    assert_same(Events.concatenate(parts + decode_all(good[1:], decoder)), events)
    assert (decoder.bad_words, decoder.lost_packets) == (12, 0)


def test_every_truncation_of_a_message_is_refused():
    events = random_events(5)
    for type_name, raw in ((ARRAY, event_array(events)), (PACKET, event_packets(events, "mono")[0])):
        for length in range(len(raw)):
            with pytest.raises(CmaxError):
                EventDecoder(type_name).decode(raw[:length])


def test_a_message_without_events_or_size():
    decoder = EventDecoder(PACKET)
    assert len(decoder.decode(event_packet(b"", "evt3", size=(0, 0)))) == 0
    assert decoder.size is None


def test_oversized_messages_are_refused_before_allocation(monkeypatch):
    with pytest.raises(CmaxError, match="over the limit"):
        EventDecoder(ARRAY).decode(event_array(random_events(1)[:0])[:-4] + b"\xff\xff\xff\xff")
    with pytest.raises(CmaxError, match="over the limit"):
        EventDecoder(PACKET).decode(event_packet(words(0x4FFF) * 1_500_000, "evt3"))
    monkeypatch.setattr(wire, "MAX_MESSAGE_BYTES", 100)
    with pytest.raises(CmaxError, match="over 100 bytes"):
        EventDecoder(ARRAY).decode(event_array(random_events(10)))


def test_the_offset_follows_the_least_delay_slowly():
    rng = np.random.default_rng(1)
    decoder, offsets, truth = EventDecoder(PACKET), [], []
    for seq in range(3000):
        t = seq * 10 * MS
        truth.append(HOST + t // 20000)  # The clocks drift apart by 50 ppm.
        stamp = truth[-1] + t + int(rng.uniform(0, 4 * MS)) + (300 * MS if seq == 2000 else 0)
        offsets.append(decoder.decode(event_packet(bytes(8), "mono", seq, stamp, t)).offset)
    assert np.abs(np.diff(offsets)).max() <= 5000
    assert np.abs(np.subtract(offsets, truth))[1000:].max() < 0.4 * MS
    jumped = decoder.decode(event_packet(bytes(8), "mono", 3000, HOST + 90 * NS, 30 * NS))
    assert jumped.offset == HOST + 60 * NS


@pytest.mark.parametrize("stamp", [0, 1_700_000_000, HOST + 30 * MS, HOST - 2 * NS])
def test_event_arrays_keep_their_own_clock(stamp):
    assert EventDecoder(ARRAY).decode(event_array(random_events(50, start=HOST), stamp)).offset == 0


def test_event_arrays_on_a_sensor_clock_are_mapped_to_the_headers():
    events = random_events(3000, start=0)
    stamps = (HOST + events.t[::1000]).tolist()
    events.t[1000] += 3600 * NS
    decoder = EventDecoder(ARRAY)
    for index, stamp in enumerate(stamps):
        part = events[1000 * index : 1000 * (index + 1)]
        found = decoder.decode(event_array(part, stamp))
        assert_same(found, part)
        assert abs(found.offset - HOST) < 10_000


def test_a_stray_in_an_event_array_does_not_move_the_clock():
    events = random_events(100, start=HOST)
    for index, shift in ((0, 3600 * NS), (0, -3600 * NS), (-1, 3600 * NS)):
        moved = replace(events, t=events.t.copy())
        moved.t[index] += shift
        assert decode_all(event_arrays(moved), EventDecoder(ARRAY))[0].offset == 0


def test_an_unknown_type_lists_the_known_ones():
    with pytest.raises(CmaxError, match="dvs_msgs/msg/EventArray"):
        EventDecoder("sensor_msgs/msg/Image")


def test_nothing_is_compiled_after_the_warm_up():
    from cmax_ros.io.ros import event_array as arrays

    kernels = [evt3._survey, evt3._decode, arrays._unpack_cdr, arrays._pack]
    kernels += [libcaer._survey, libcaer._compressed, libcaer._plain, libcaer._mono]
    warm_up()
    events = random_events(300)
    for kind in (bytes, bytearray):
        for encoding in ENCODINGS:
            decode_all(map(kind, event_packets(events, encoding, 100, frame_id="odd")))
        EventDecoder(ARRAY).decode(kind(encode_event_array(events, SIZE, "odd")))
    assert [len(kernel.signatures) for kernel in kernels] == [1] * len(kernels)
