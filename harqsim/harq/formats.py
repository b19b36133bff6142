"""Turns a scheme's rules on one link into the engine's transport format, and checks that the scheme suits the link."""

from harqsim.base.errors import InputError, flag
from harqsim.harq.engine.stack import TransportFormat
from harqsim.harq.options import RunOptions
from harqsim.optimizer.comparison import Comparison
from harqsim.optimizer.schemes.scheme import Scheme, SchemeRules
from harqsim.optimizer.sources import Subject, refuse_faded
from harqsim.tables.table import facts


def check_scheme(name: str, scheme: Scheme, subject: Subject, run: RunOptions) -> None:
    if run.repetitions > 1 and not scheme.repeats:
        raise InputError(f"{name} has no rule for --repetitions {run.repetitions}. Drop that, or use ir.")
    if not scheme.shares_slots:
        return
    link = subject.link if subject.has_link else None
    if link is None or link.grid is None:
        what = "the link has no slot" if link else f"{subject.name} is of no link that harqsim can send"
        raise InputError(
            f"{name} gives out PRBs, and {what}. Use a link with --prbs, as in --mcs 16 --prbs 25, or use ir."
        )
    if link.symbols < link.grid.symbols:
        raise InputError(
            f"{name} gives out PRBs, and the link's {link.symbols} symbols fill only part of its {link.grid.prbs}. "
            "Leave the packet's length to the slot, or use ir."
        )
    if link.chain.gives_llrs:
        raise InputError(
            f"{name} puts several packets into a slot, and a receiver of your own returns the LLRs of one. "
            "Give your function as --estimation, or use a scheme that takes whole slots."
        )
    link.chain.code.check_other_lengths(link.chain.code.options)


def prbs_to_share(transport: TransportFormat) -> int:
    """Return the number of PRBs that a scheduler can divide, or 1 if every transmission takes the whole slot."""
    link = transport.link
    return link.grid.prbs if link and link.grid and transport.rules.shares_slots else 1


def transport_format(
    comparison: Comparison,
    subject: Subject,
    scheme: Scheme,
    rules: SchemeRules,
    run: RunOptions,
    *,
    adapts: bool = False,
) -> TransportFormat:
    if not subject.has_link:
        return TransportFormat(rules)
    link, table = subject.link, subject.table
    is_searched = isinstance(rules.shares, str)
    if is_searched and table is None:
        raise InputError("--shares best is searched on drawn errors, which need curves. Name a table, or give shares.")
    if table and (is_searched or (run.drawn and (link.chain.is_time_correlated or scheme.shares_slots))):
        refuse_faded(subject.name, table, "--shares best" if is_searched else flag("drawn"))
    if rules.carries_bits and scheme.needs_backtrack_curves and not run.drawn:
        rules = rules._replace(carries_parity=link.known_bits == "parity")

    has_awgn_curves = table is not None and not (table.faded or facts(table).is_estimated)
    # A correlated channel needs SINRs for a trace and for the capacity.
    needs_sinrs = rules.reads_snrs or link.chain.is_time_correlated
    follows_curves = has_awgn_curves or (table is not None and scheme.needs_backtrack_curves)
    if subject.is_moved:
        reads_sinrs, gain_db = True, subject.measured_link.chain.gain_db
    elif not follows_curves and needs_sinrs and link.chain.propagation.settings():
        reads_sinrs, gain_db = True, 0.0
    else:
        reads_sinrs, gain_db = False, link.chain.gain_db

    model, draws = None, run.drawn or adapts or is_searched
    if has_awgn_curves and counts_positions(scheme, comparison) and (draws or scheme.policy):
        from harqsim.optimizer.combining.buffer import knows_link  # loads numba
        from harqsim.optimizer.solver.small_losses import buffer_model

        if scheme.shares_slots or knows_link(subject.measured_link):
            model = buffer_model(comparison.problems[subject.name])[0]
    return TransportFormat(rules, link, reads_sinrs, gain_db, model)


def counts_positions(scheme: Scheme, comparison: Comparison) -> bool:
    """Whether a scheme's errors are drawn from the information at each position of the circular buffer.

    If not, they are drawn at one effective SNR for all rounds. `--combining` asks for that, but does not apply to
    schemes that share a slot among packets.
    """
    return scheme.shares_slots or (scheme.counts_positions and comparison.options.combining is None)
