import pytest

from hflbed.protos import transfer_pb2 as transfer
from hflbed.transport.transfer.pieces import Corrupt, frame, parse_start, unframe
from hflbed.transport.transfer.spool import DiskSpool, MemorySpool, open_spool


@pytest.mark.parametrize("size", [1, 127, 128, 16_383, 16_384, 1 << 21])
def test_framing_is_protobufs_own(size):
    data = bytes([7]) * size
    piece = transfer.Piece(data=data).SerializeToString()
    assert frame(memoryview(data)) == piece
    assert unframe(piece) == data


@pytest.mark.parametrize("piece", [b"", b"\x0a", b"\x0a\x00", b"\x0a\x05abc", b"\x12\x01a"])
def test_a_malformed_piece_is_refused(piece):
    with pytest.raises(Corrupt):
        unframe(piece)
    with pytest.raises(Corrupt):
        parse_start(piece)


@pytest.mark.parametrize(
    ("size", "senders", "kind"),
    [(2_400_000, 25, MemorySpool), (2_400_000, 500, DiskSpool), (10**8, 1, DiskSpool)],
)
def test_large_or_many_updates_wait_on_disk(size, senders, kind):
    spool = open_spool(size, senders)
    spool.write(memoryview(b"ab"))
    spool.write(memoryview(b"c"))
    assert type(spool) is kind and spool.view() == b"abc"
    spool.close()
