"""From a transport block to code blocks (TS 38.212 §7.2.1 to §7.2.3, and §5.2.2)."""

from harqsim.base.errors import InputError
from harqsim.codes.block import Block, coded_bits_of_blocks
from harqsim.codes.code import Sizes
from harqsim.codes.crc import CRC16, CRC24A, CRC24B, Polynomial
from harqsim.codes.ldpc.lifted import Lifted
from harqsim.codes.nr.given_graph import standard_graph
from harqsim.codes.nr.graphs import LIFTING_SETS, Graph


def transport_crc(payload_bits: int) -> Polynomial:
    """The CRC of a transport block (§7.2.1)."""
    return CRC24A if payload_bits > 3824 else CRC16


def choose_graph(payload_bits: int, code_rate: float) -> Graph:
    """The base graph that the standard chooses (§7.2.2)."""
    is_small_or_slow = payload_bits <= 292 or (payload_bits <= 3824 and code_rate <= 0.67) or code_rate <= 0.25
    return standard_graph(2 if is_small_or_slow else 1)


def lifting_size(graph: Graph, b: int, k_prime: int) -> int:
    """Return the lifting size Z_c for the standard's B and K' (§5.2.2).

    K_b only serves to choose Z_c: the graph keeps all its message columns.
    """
    small = zip(graph.settings.small_block_bits, graph.settings.small_block_columns, strict=True)
    k_b = min((columns for bits, columns in small if b <= bits), default=graph.message_columns)
    return graph.lifting or next(z for z in LIFTING_SETS if k_b * z >= k_prime)


def plain(graph: Graph, sizes: Sizes) -> tuple[Lifted, tuple[Block, ...]]:
    """Make the message one code block, with no CRC."""
    k = sizes.message_bits
    if k > graph.largest_block:
        larger = ", or base graph 1 for up to 8448" if graph.number == 2 and k <= 8448 else ""
        raise InputError(
            f"{k} message bits are too many for one code block of {graph.title}. "
            f"Use at most {graph.largest_block}{larger}. --transport-block-bits takes any size."
        )
    lifted = graph.lifted(lifting_size(graph, k, k))
    return lifted, (_block(lifted, 0, k, 0, k, sizes.coded_bits),)


def segment(graph: Graph, sizes: Sizes) -> tuple[Lifted, tuple[Block, ...]]:
    """Segment a transport block (§5.2.2). If its bits do not divide evenly, the last code block gets more fillers."""
    b, largest = sizes.message_bits + transport_crc(sizes.message_bits)[0], graph.largest_block
    if b > largest and largest <= CRC24B[0]:
        raise InputError(f"A block of {graph.title} has {largest} bits, too few for a CRC. Use --message-bits.")
    count, crc = (1, 0) if b <= largest else (-(-b // (largest - CRC24B[0])), CRC24B[0])
    share = -(-b // count)
    lifted = graph.lifted(lifting_size(graph, b, share + crc))
    return lifted, tuple(
        _block(lifted, r * share, min((r + 1) * share, b), crc, sizes.message_bits, e)
        for r, e in enumerate(coded_bits_of_blocks(sizes.coded_bits, sizes.bits_per_symbol * sizes.layers, count))
    )


def _block(lifted: Lifted, start: int, stop: int, crc: int, message_bits: int, e: int) -> Block:
    size, payload = lifted.encoder.message_bits, max(min(stop, message_bits) - start, 0)
    return Block(size, lifted.encoder.length, range(stop - start + crc, size), 0, start, stop, payload, e)
