import math

from hypothesis import given
from hypothesis import strategies as st

from leadwire.codecs.wire.messages import Name
from leadwire.transport.delivery import Cut, Delivery, Waiting

DAY_S, SIZE = 86_400, 1400


def segment(number, acquired_s=0.0, **traits):
    return Waiting(Name(b"s", number), SIZE, acquired_s, **traits)


def take(delivery, now_s, room=SIZE, live_bytes=math.inf):
    due = delivery.next(now_s, live_bytes=live_bytes, most_bytes=math.inf)
    return due and delivery.cut(due.name, SIZE, room)


def order(delivery, count, now_s, **more):
    return [take(delivery, now_s, **more).name.number for _ in range(count)]


def after_a_day_offline():
    delivery = Delivery()
    for number in range(DAY_S // 5 + 1):
        delivery.add(segment(number, number * 5, live=True, alarm=number in (100, 9000)))
    return delivery


def test_after_an_outage_the_live_signal_goes_first_then_what_is_around_alarms_then_the_oldest():
    assert order(after_a_day_offline(), 13, DAY_S + 4) == [
        DAY_S // 5,
        *(9000, 8999, 9001, 8998, 9002),
        *(100, 99, 101, 98, 102),
        *(0, 1),
    ]


def test_a_link_that_cannot_keep_up_does_not_chase_the_live_signal():
    assert order(after_a_day_offline(), 1, DAY_S + 4, live_bytes=SIZE - 1) == [9000]


def test_only_the_lost_part_of_a_segment_goes_again():
    delivery = Delivery()
    delivery.add(segment(0))
    first, second, third = (take(delivery, 0, room=500) for _ in range(3))
    delivery.arrived(first)
    delivery.lost(second)
    delivery.arrived(third)
    assert take(delivery, 1) == Cut(first.name, 500, 1000)
    assert (take(delivery, 1), delivery.repeats) == (None, 1)


def test_a_segment_that_has_all_arrived_without_a_receipt_asks_for_one():
    delivery = Delivery()
    delivery.add(segment(0))
    delivery.arrived(cut := take(delivery, 0))
    assert take(delivery, 1) == Cut(cut.name, SIZE, SIZE)
    assert len(delivery) == 1


STEPS = st.tuples(
    st.sampled_from(["add", "send", "send", "arrive", "arrive", "lose", "double", "forget"]),
    st.integers(1, 999),
)


@given(st.lists(STEPS, max_size=150))
def test_under_loss_repeats_and_reordering_only_receipts_settle_and_every_byte_arrives(steps):
    delivery, held, flying, settled = Delivery(), {}, [], []

    def arrive(cut, *, receipt=True):
        held[cut.name] |= set(range(cut.start, cut.stop))
        if len(held[cut.name]) == SIZE:
            settled.extend([cut.name] if receipt and delivery.settle(cut.name) else [])
        elif cut.start == SIZE:
            delivery.begin_again(cut.name)
        delivery.arrived(cut)

    for now_s, (step, pick) in enumerate(steps):
        if step == "add":
            new = segment(len(held), now_s, live=pick % 2 == 0, alarm=pick % 7 == 0)
            delivery.add(new)
            held[new.name] = set()
        elif step == "send" and (cut := take(delivery, now_s, room=pick)):
            assert cut.name not in settled
            flying.append(cut)
        elif step != "send" and flying:
            cut = flying.pop(pick % len(flying))
            if step == "double":
                flying += [cut, cut]
            elif step == "arrive":
                arrive(cut, receipt=pick % 3 > 0)
            else:
                delivery.lost(cut)
            if step == "forget" and len(held[cut.name]) < SIZE:
                held[cut.name].clear()
        assert len(delivery) == len(held) - len(settled)
    for cut in flying:  # the link heals, having lost all that was on it
        delivery.lost(cut)
    while cut := take(delivery, len(steps), room=300):
        arrive(cut)
    assert sorted(settled) == sorted(held)
