import random
import re
from pathlib import Path

import pytest
from gnuradio.paffma.radio.rig.rig import Radio, Rig
from gnuradio.paffma.radio.rig.rig_file import load_rig

SAMPLE = (Path(__file__).parents[2] / "samples" / "rig-v1.toml").read_text()
X300 = "type=x300,addr0=192.168.10.2,addr1=192.168.20.2"
B200 = "type=b200,master_clock_rate=16000000,serial=31A000"
EXPECTED = Rig(
    frequency=915e6,
    sample_rate=2e6,
    samples_per_symbol=4,
    lo_offset=-3e6,
    lead_time=0.3,
    receiver=Radio("bench", f"{B200}1", 30, antenna="RX2"),
    transmitters=(
        Radio(
            "left", f"{X300},master_clock_rate=200000000", 12.5, 1, "", "A:0", users=(0, 1, 2, 4)
        ),
        Radio("tx1", f"{B200}2", 40, clock_source="gpsdo", time_source="gpsdo", users=(3,)),
    ),
)


@pytest.fixture
def load(tmp_path):
    def saved(text, encoding="utf-8"):
        path = tmp_path / "mon labo é.toml"
        path.write_bytes(text.encode(encoding))
        return load_rig(path)

    return saved


def edited(old, new):
    assert old in SAMPLE
    return SAMPLE.replace(old, new, 1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_version_1_reads_the_same_however_it_was_saved(load, encoding, newline):
    assert load(SAMPLE.replace("\n", newline), encoding) == EXPECTED


def test_no_break_spaces_and_quoted_counts(load):
    assert load(SAMPLE.replace("= 1\n", '= "1"\n').replace(" = ", "\u00a0=\u00a0")) == EXPECTED


def test_letter_case_does_not_matter(load):
    assert load(SAMPLE.lower()) == EXPECTED
    assert load(SAMPLE.upper().replace("BENCH", "bench").replace("LEFT", "left")) == EXPECTED


@pytest.mark.parametrize(
    "written",
    [
        *("915_000_000", "915M", "915 MHz  # ISM", '"915 MHz"', "'915M'", '"0.915GHz"'),
        *('"915000 kHz"', '"915\u00a0MHz"', '"915e6"', "9.15E+8", '" 915 mhz "'),
    ],
)
def test_spellings_of_a_frequency(load, written):
    assert load(edited("915e6", written)).frequency == 915e6


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("915e6", "915", 'frequency = 915 is ambiguous.*"915 MHz"'),
        ("915e6", "915m", "frequency.*m is milli"),
        ("915e6", '"915 mHz"', "frequency.*m is milli"),
        ("915e6", "2,450 MHz", "frequency.*comma"),
        ("915e6", "nan", "frequency.*not understood"),
        ("915e6", "true", "frequency.*not understood"),
        ("915e6", "-915M", "frequency must be from 1 MHz"),
        ("915e6", '"915 dB"', "frequency.*not understood"),
        ("frequency = 915e6", "", "'frequency' is missing"),
        ("frequency", "frequncy", "unknown key 'frequncy'. Did you mean 'frequency'"),
        ("[[transmitter]]", "[[transmitters]]", "Did you mean 'transmitter'"),
        ("gain = 40", "", r"\[\[transmitter\]\] 2 of 2: the key 'gain' is missing"),
        ("version = 1", "version = 2\nnovelty = 1", "newer gr-paffma"),
        ("version = 1", "", "'version' is missing"),
        ('"gpsdo"', '"gpsd"', "Did you mean 'gpsdo'"),
        ("type=b200,serial=31A0002", "serial=31A0002", "names no type"),
        ("serial=31A0002", "serial0=A,serial1=B", "several B2xx cannot share"),
        ("serial=31A0002", "serial=31A0001,num_recv_frames=9", "31A0001' stands in two"),
        ("type=b200,serial=31A0002", "type=paffma_virtual", "virtual and real"),
        ("[3]", "[4]", "user 4 is on left and on tx1"),
        ("[3]", "[5]", "no transmitter carries user 3"),
        ("[3]", "3", "users = 3 is ambiguous"),
        ("users = [3]", "", "tx1 lists no users"),
        ("[3]", '"3-99999"', "range of users"),
        ("[3]", "[" * 5000, "nested|not valid TOML"),
        ('"left"', '"Bench"', "2 radios are named"),
        ('"left"', r'"\u001b[2J"', "name must be"),
        ('clock_source = "external"', 'clock_source = "internal"', "bench and left each have"),
        ("version = 1", "version = 1\n" + "#" * 2**18, "larger than"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_file_and_the_cause(load, old, new, message):
    with pytest.raises(ValueError, match=f"labo é.toml: .*({message})"):
        load(edited(old, new))


def test_one_channel_cannot_be_two_transmitters(load, root):
    text = (root / "examples/rigs/x310.toml").read_text()
    with pytest.raises(ValueError, match="tx1 and tx2 are both channel 1"):
        load(text.replace("channel = 2", "channel = 1"))


def test_examples_group_their_radios_into_devices(root):
    rigs = {path.stem: load_rig(path) for path in (root / "examples/rigs").glob("*.toml")}
    sinks = {name: [len(radios) for radios in rig.devices] for name, rig in rigs.items()}
    assert sinks == {
        "b210": [1, 1],
        "n210": [1],
        "n310": [3],
        "x310": [4],
        "virtual": [2],
        "two-b2xx": [1],
        "three-b2xx": [1, 1],
        "virtual-software": [1, 1],
    }


def test_software_sync_frees_every_radio_unless_it_names_a_source(load):
    rig = load('SYNC = "Software"\n' + re.sub(r'\w+_source = "external"', "", SAMPLE))
    assert (rig.runs_free, load(SAMPLE).runs_free) == (True, False)
    assert [radio.clock_source for radio in rig.radios] == ["internal", "internal", "gpsdo"]
    with pytest.raises(ValueError, match='sync = "software"'):
        load(SAMPLE.replace('"external"', '"internal"'))
    with pytest.raises(ValueError, match="on one host"):
        rig.only(["tx1"])


@pytest.mark.parametrize("written", ["-8.7", '"-8.7 samples"', "-8.7 samples"])
def test_a_transmitters_delay_is_in_samples(load, written):
    assert load(f"{SAMPLE}delay = {written}\n").transmitters[1].delay == -8.7


@pytest.mark.parametrize(
    ("top", "bottom", "message"),
    [
        ('sync = "sofware"', "", "Did you mean 'software'"),
        ("", "delay = 8,7", "ambiguous"),
        ("", 'delay = "9 us"', "8.7 samples"),
        ("", "delay = 1e4", "in samples"),
        ("", 'sync = "software"', "at the top"),
    ],
)
def test_bad_sync_and_delay_are_refused(load, top, bottom, message):
    with pytest.raises(ValueError, match=message):
        load(f"{top}\n{SAMPLE}{bottom}\n")


@pytest.mark.parametrize(
    ("users", "shares"), [(1, [1]), (3, [1, 1, 1]), (5, [2, 1, 1, 1]), (15, [4, 4, 4, 3])]
)
def test_users_are_dealt_over_up_to_four_virtual_transmitters(users, shares):
    dealt = [radio.users for radio in load_rig("Virtual").carrying(users).transmitters]
    assert [len(share) for share in dealt] == shares
    assert sum(dealt, ()) == tuple(range(users))


def test_a_rig_that_lists_users_refuses_another_number():
    with pytest.raises(ValueError, match="Use --users 5"):
        EXPECTED.carrying(15)


def test_fuzzed_files_load_or_raise_value_error(load):
    draw = random.Random(1)
    pieces = re.findall(r"\w+|\W", SAMPLE)
    odd = ["[]", "{}", "[[1]]", "-1", "1e999", "9" * 5000, "inf", '""', "\0", "1979-05-27", "true"]
    refused = 0
    for _ in range(400):
        mutant = list(pieces)
        for _ in range(draw.randint(1, 2)):
            mutant[draw.randrange(len(mutant))] = draw.choice(draw.choice([odd, pieces]))
        lines = "".join(mutant if draw.random() < 0.5 else pieces).split("\n")
        at = draw.randrange(len(lines))
        lines[at] = re.sub("=.*", "= " + draw.choice(odd), lines[at])
        try:
            load("\n".join(lines))
        except ValueError:
            refused += 1
    assert 0 < refused < 400
