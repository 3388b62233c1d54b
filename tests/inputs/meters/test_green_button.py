import pytest

from derbench.errors import InputError

PACIFIC = """<entry><content><LocalTimeParameters><dstEndRule>B40E2000</dstEndRule>
<dstOffset>3600</dstOffset><dstStartRule>360E2000</dstStartRule><tzOffset>-28800</tzOffset>
</LocalTimeParameters></content></entry>"""
AUTUMN_S = 1762066800  # Midnight of 2 November 2025 in Los Angeles.


def reading_type(number, direction, uom=72, power=0):
    return f"""<entry><link rel="self" href="type/{number}"/><content><ReadingType>
    <flowDirection>{direction}</flowDirection><uom>{uom}</uom>
    <powerOfTenMultiplier>{power}</powerOfTenMultiplier></ReadingType></content></entry>
    <entry><link rel="related" href="type/{number}"/><link rel="related" href="blocks/{number}"/>
    <content><MeterReading/></content></entry>"""


def block(number, values, start_s=AUTUMN_S):
    readings = "".join(
        f"<IntervalReading><cost>99</cost><timePeriod><duration>3600</duration><start>"
        f"{start_s + 3600 * n}</start></timePeriod><value>{value}</value></IntervalReading>"
        for n, value in enumerate(values)
    )
    return f"""<entry><link rel="up" href="blocks/{number}"/><content><IntervalBlock>
    <interval><duration>86400</duration><start>0</start></interval>{readings}
    </IntervalBlock></content></entry>"""


def feed(*entries):
    return (
        f'<?xml version="1.0"?><feed xmlns="http://www.w3.org/2005/Atom">{"".join(entries)}</feed>'
    )


def test_directions_and_multipliers_follow_the_links(site):
    types = reading_type(1, 1, power=-3), reading_type(2, 19), reading_type(3, 1, uom=169)
    blocks = block(1, [1_234_000, 0]), block(2, [0, 2000]), block(3, [7, 7])
    assert site(feed(PACIFIC, *types, *blocks)).net_kw.tolist() == [1.234, -2]


@pytest.mark.parametrize(
    ("start_s", "hours"), [(AUTUMN_S, [0, 1, 1, 2]), (1741507200, [0, 1, 3, 4])]
)
def test_the_feeds_own_rules_give_the_wall_clock(site, start_s, hours):
    read = site(feed(PACIFIC, reading_type(1, 1), block(1, [5, 3, 4, 1], start_s)))
    assert read.clock.hour.tolist() == hours


def test_a_feed_without_a_clock_says_that_it_is_in_utc(site):
    assert "--timezone" in site(feed(reading_type(1, 1), block(1, [5, 3]))).notes[0]


def test_gas_is_refused(site):
    with pytest.raises(InputError, match="no Green Button readings of electricity"):
        site(feed(reading_type(1, 1, uom=169), block(1, [5, 3])))
