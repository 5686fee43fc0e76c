"""What holds for every converter on SPI, with every tach. `test_boards.py` holds the accelerometer boards."""

import itertools

import numpy as np
import pytest

from heavyspot.errors import MachineFault
from heavyspot_hil.hardware import CONVERTERS, EDGE_SOURCES, Hardware
from support.acquisition import SPEED_RPM, Station, stand_with


@pytest.fixture(params=[(c, e) for c in CONVERTERS for e in EDGE_SOURCES], ids="-".join)
def station(request):
    return Station(*request.param)


def fault_of(station, reads=30):
    with pytest.raises(MachineFault) as caught:
        station.read(reads)
    return caught.value


def lose_edges(station, duration_s=0.12):
    rig = station.rig
    rig.pigpiod.overrun(duration_s) if station.hardware.edges == "pigpio" else rig.gpio.overflow(duration_s)


class TestEveryConverter:
    @pytest.mark.parametrize("buffer_bytes", [4096, 65536])
    def test_each_sample_carries_its_own_channel_and_time(self, station, buffer_bytes):
        station.rig.spi.buffer_bytes = buffer_bytes
        blocks = station.open().read(10)
        station.assert_true(blocks)
        assert len(blocks) == 10
        assert not any(block.edges_lost or block.samples.clipped.any() for block in blocks)
        assert station.errors_v(blocks).shape[1] > 0.8 * station.stand.adc.samples_a_second(2) * station.rig.now_s

    def test_inputs_come_in_the_order_of_the_stand_file(self, station):
        channels = [{"name": f"{n}", "input": n, "unit": "um", "volts_per_unit": 1} for n in (3, 0, 2)]
        station.assert_true(station.open(channel=channels).read(4))

    def test_clipping_is_flagged_on_its_own_channel(self, station):
        station.rig.probes.volts = lambda motion, times_s, inputs: 1.65 + 3 * inputs * np.sin(200 * times_s)
        assert station.open().read(1)[0].samples.clipped.tolist() == [False, True]

    @pytest.mark.parametrize("idle_level", [0, 1])
    def test_a_missing_converter_is_named(self, station, idle_level):
        station.rig.converter.is_connected, station.rig.converter.idle_level = False, idle_level
        assert "no converter is answering" in fault_of(station.open(), 1).cause

    @pytest.mark.parametrize(("frames", "lost_blocks"), [(5, 0), (150, 1)])
    def test_corrupt_frames_are_left_out(self, station, frames, lost_blocks):
        blocks = station.open().read(2)
        station.rig.converter.corrupt_frames = frames
        blocks += station.read(4)
        station.assert_true(blocks)
        assert len(blocks) == 6 - lost_blocks

    def test_corruption_in_every_other_block_stops_the_stand(self, station):
        station.open().read(1)
        for number in range(40):
            station.rig.at(0.13 * number, lambda: setattr(station.rig.converter, "corrupt_frames", 150))
        fault = fault_of(station, 60)
        assert (fault.code, "corrupt frames" in fault.cause) == ("adc-fault", True)

    def test_the_default_clock_of_125_mhz_is_never_used(self, station):
        """py-spidev issue 84."""
        station.open().rig.spi.forget_clock()
        station.assert_true(station.read(4))

    @pytest.mark.parametrize("scale", [0.4, 1.6])
    def test_the_spi_clock_may_move_with_the_core_clock(self, station, scale):
        """raspberrypi/linux issue 2094."""
        blocks = station.open().read(2)
        station.rig.spi.clock_scale = scale
        blocks += station.read(8)
        station.assert_true(blocks)
        assert len(blocks) >= 8

    def test_the_rate_may_swing_a_hundredfold(self, station):
        """raspberrypi.stackexchange.com question 96143."""
        station.rig.spi.stalled_share, station.rig.spi.longest_stall_s = 0.02, 0.016
        blocks = station.open().read(8)
        station.assert_true(blocks)
        gaps_s = np.diff(np.concatenate([block.samples.times_s[0] for block in blocks]))
        assert (len(blocks), gaps_s.max() > 0.015) == (8, True)

    def test_a_rate_that_stays_too_low_stops_the_stand(self, station):
        station.rig.spi.stalled_share = 1
        assert "too slowly" in fault_of(station.open()).cause


class TestEveryEdgeSource:
    @pytest.mark.parametrize(("edge", "mark_turns"), [("rising", 0), ("falling", 0.04)])
    @pytest.mark.parametrize("glitch_us", [0, 52])
    def test_tach_edges_are_timed_truly_across_the_tick_wrap(self, station, glitch_us, edge, mark_turns):
        station.rig.advance_to(8.5)
        turns = station.turns(station.open(tach={"glitch_us": glitch_us, "edge": edge}).read(15)) - mark_turns
        assert turns[0] < 9 * SPEED_RPM / 60 - 1 < turns[-1] - 1
        assert set(np.diff(np.round(turns))) == {1}
        errors_s = np.abs(turns - np.round(turns)) * 60 / SPEED_RPM
        assert errors_s.max() < 3e-6 if station.hardware.edges == "pigpio" else np.median(errors_s) < 3e-6

    def test_no_edge_comes_after_a_block_that_should_have_held_it(self, station):
        blocks = station.open().read(20)
        assert all((after.tach_s > block.until_s).all() for block, after in itertools.pairwise(blocks))

    def test_bounces_5_us_apart_make_one_edge(self, station):
        """pigpio issue 28."""
        station.rig.pickup.bounce_s = tuple(5e-6 * np.arange(1, 9))
        station.assert_true(station.open(tach={"glitch_us": 50}).read(8))

    @pytest.mark.parametrize("duration_s", [0.05, 0.12])
    def test_lost_edges_are_ridden_out_and_marked(self, station, duration_s):
        before = station.open().read(3)
        lose_edges(station, duration_s)
        after = station.read(8)
        assert [block.edges_lost for block in before + after] == [False] * 3 + [True] + [False] * (len(after) - 1)
        assert np.diff(station.turns(before + after)).max() > 1.5
        station.assert_true(after[1:])

    def test_edges_that_keep_being_lost_stop_the_stand(self, station):
        station.open()
        for number in range(100):
            station.rig.at(0.05 * number, lambda: lose_edges(station, 0.01))
        assert fault_of(station).code == "edges-lost"

    @pytest.mark.parametrize(("doubled", "lost"), [(0.003, 0), (0, 0.002), (0.002, 0.002)])
    def test_doubled_and_lost_chip_select_edges_mistime_nothing_and_spare_the_tach(self, station, doubled, lost):
        for source in (station.rig.pigpiod, station.rig.gpio):
            source.doubled_share, source.lost_share = doubled, lost
        station.rig.gpio.delayed_share = 0
        blocks = station.open().read(40)
        station.assert_true(blocks)
        assert len(blocks) >= 38
        assert not any(block.edges_lost for block in blocks)

    def test_its_death_is_named_at_once(self, station):
        station.open().read(1)
        station.rig.pigpiod.is_running = False
        station.rig.gpio.remove()
        fault = fault_of(station, 1)
        assert (fault.code, station.hardware.edges in fault.cause) == ("edges-silent", True)

    def test_the_wrong_chip_select_pin_is_named(self, station):
        assert "GPIO 5" in fault_of(station.open(adc={"chip_select_gpio": 5}), 10).cause

    def test_it_can_be_opened_again(self, station):
        station.open().read(2)
        station.acquisition.close()
        station.rig.advance_to(1)
        station.assert_true(station.open().read(4))


@pytest.mark.parametrize(
    ("converter", "edges"), [("ads131m04", "gpiod"), ("ads131m04", "pigpio"), ("mcp3208", "gpiod")]
)
def test_a_fan_is_balanced_through_a_reset_and_corrupt_frames(make_bench, converter, edges):
    hardware = Hardware(converter, edges)
    bench = make_bench(stand=stand_with(hardware).model_dump())
    hardware.fit(bench.rig)
    bench.rig.at(5, lambda: setattr(bench.rig.converter, "corrupt_frames", 100))
    if converter == "ads131m04":
        bench.rig.at(4, bench.rig.converter.reset)
    part = bench.balance_next()
    assert (part["verdict"], part["truth"]["within_tolerance"], part["truth"]["unsafe_events"]) == ("pass", True, 0)
