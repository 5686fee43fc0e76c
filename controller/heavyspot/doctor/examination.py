"""All the checks, in order. Each opens its own device, so that a broken one hides no other."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from heavyspot.config.stand import Stand
from heavyspot.doctor.context import CheckContext, interruption
from heavyspot.doctor.delay import DELAY, Jumper, check_with_wave
from heavyspot.doctor.host import Host, check_access, check_board
from heavyspot.doctor.sampling import check_converter_alone, check_edges, check_sampling
from heavyspot.doctor.spin import SPIN, Spin, check_by_hand, check_driven
from heavyspot.drivers.device import GpioTach
from heavyspot.drivers.findings import ACCESS, ADC, BOARD, EDGES, INTERLOCK, Check, Finding, faults


@dataclass(frozen=True)
class DoctorOptions:
    spin: Spin | None = None
    jumper: Jumper | None = None
    tries_door: bool = False


def examine_host(host: Host, stand: Stand | None) -> list[Finding]:
    return BOARD.run(check_board(host)) + ACCESS.run(check_access(host, stand))


def examine_stand(context: CheckContext, options: DoctorOptions) -> list[Finding]:
    """The caller must hold the stand's claim."""
    found: list[Finding] = []
    for check, findings in _checks(replace(context, tries_door=options.tries_door), options, found):
        found += check.run(findings)
        if context.abort.is_set():
            if not any(finding.code == "aborted" for finding in found):
                found.append(check.failure(interruption()))
            break
    return found


def _checks(
    context: CheckContext, options: DoctorOptions, found: list[Finding]
) -> Iterator[tuple[Check, Iterable[Finding]]]:
    """`found` grows as each check is run, and decides which follow."""
    stand, jumper = context.stand, options.jumper
    is_on_tach = jumper is not None and jumper.gpio in stand.tach.pins().values()

    def has_failed(check: Check) -> bool:
        return any(fault.check == check.name for fault in faults(found))

    yield EDGES, check_edges(context, stand.tach) if isinstance(stand.tach, GpioTach) else stand.tach.check(context)
    if has_failed(EDGES):
        yield ADC, check_converter_alone(context)
    else:
        skipped = {jumper.input: "the jumper is on its input"} if jumper else {}
        if any(finding.code == "rotor-turning" for finding in found):
            skipped = {channel.input: "the rotor is turning" for channel in stand.channel}
        yield ADC, check_sampling(context, skipped)
    can_sample = not (has_failed(EDGES) or has_failed(ADC))
    if stand.adc.sample_unit != "V":
        yield DELAY, [DELAY.skipped("the samples' delay, which is taken from the chip's datasheet")]
    elif not jumper:
        yield DELAY, [DELAY.skipped("the samples' delay", "Measure it with --jumper")]
    elif not can_sample:
        yield DELAY, [DELAY.skipped("the samples' delay, until they can be taken")]
    elif not is_on_tach:
        yield DELAY, check_with_wave(context, jumper)

    for section, device in stand.devices.items():
        if section not in ("tach", "adc"):
            yield Check(section), device.check(context)
    wired = "the guard and the emergency stop, which are wired", "See for yourself that each stops the rotor"
    yield INTERLOCK, [INTERLOCK.skipped(*wired)]

    is_by_hand = not stand.drive.is_automatic
    is_unfit = not can_sample or (not is_by_hand and any(fault.check != DELAY.name for fault in faults(found)))
    if not options.spin:
        yield SPIN, [SPIN.skipped("the tach's pulses, and the speed and direction", "Add --spin")]
    elif is_unfit:
        yield SPIN, [SPIN.skipped("a stand with a fault is not spun", "Mend the faults first")]
    else:
        yield (
            SPIN,
            (check_by_hand if is_by_hand else check_driven)(context, options.spin, jumper if is_on_tach else None),
        )
