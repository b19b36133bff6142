"""From a transport block to code blocks (TS 38.212 §7.2.1 to §7.2.3, and §5.2.2)."""

from harqsim.base.errors import InputError
from harqsim.codes.block import Block, coded_bits_of_blocks
from harqsim.codes.code import Sizes
from harqsim.codes.crc import CRC16, CRC24A, CRC24B, Polynomial
from harqsim.codes.nr.graphs import GRAPHS, LIFTING_SETS, Graph


def transport_crc(payload_bits: int) -> Polynomial:
    """§7.2.1."""
    return CRC24A if payload_bits > 3824 else CRC16


def choose_graph(payload_bits: int, code_rate: float) -> Graph:
    """§7.2.2."""
    is_small_or_slow = payload_bits <= 292 or (payload_bits <= 3824 and code_rate <= 0.67) or code_rate <= 0.25
    return GRAPHS[2 if is_small_or_slow else 1]


def lifting_size(graph: Graph, b: int, k_prime: int) -> int:
    """Z_c (§5.2.2). K_b only chooses it: graph 2 always has ten message columns."""
    k_b = 22 if graph.number == 1 else 10 if b > 640 else 9 if b > 560 else 8 if b > 192 else 6
    return next(z for z in LIFTING_SETS if k_b * z >= k_prime)


def plain(graph: Graph, sizes: Sizes) -> tuple[Block]:
    """One code block, with no CRC."""
    k = sizes.message_bits
    if k > graph.largest_block:
        larger = ", or base graph 1 for up to 8448" if graph.number == 2 and k <= 8448 else ""
        raise InputError(
            f"{k} message bits are too many for one code block of base graph {graph.number}. "
            f"Use at most {graph.largest_block}{larger}. --transport-block-bits takes any size."
        )
    return (_block(graph, lifting_size(graph, k, k), 0, k, 0, k, sizes.coded_bits),)


def segment(graph: Graph, sizes: Sizes) -> tuple[Block, ...]:
    """§5.2.2. The standard's sizes divide evenly among the blocks; of any other, the last gets more fillers."""
    b = sizes.message_bits + transport_crc(sizes.message_bits)[0]
    count, crc = (1, 0) if b <= graph.largest_block else (-(-b // (graph.largest_block - CRC24B[0])), CRC24B[0])
    share = -(-b // count)
    z = lifting_size(graph, b, share + crc)
    return tuple(
        _block(graph, z, r * share, min((r + 1) * share, b), crc, sizes.message_bits, e)
        for r, e in enumerate(coded_bits_of_blocks(sizes.coded_bits, sizes.bits_per_symbol * sizes.layers, count))
    )


def _block(graph: Graph, z: int, start: int, stop: int, crc: int, message_bits: int, e: int) -> Block:
    size, payload = graph.message_columns * z, min(stop, message_bits) - start
    return Block(size, graph.columns * z, range(stop - start + crc, size), 0, start, stop, payload, e)
