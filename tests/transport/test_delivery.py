from hypothesis import given
from hypothesis import strategies as st

from leadwire.codecs.wire.messages import Name
from leadwire.transport.delivery import MAX_FRESH_IN_FLIGHT, MAX_IN_FLIGHT, Delivery, Waiting

DAY_S = 86_400


def segment(number, acquired_s=0.0, **traits):
    return Waiting(Name(b"s", number), 1400, acquired_s, **traits)


def numbers(due):
    return [each.name.number for each in due]


def after_a_day_offline():
    delivery = Delivery()
    for number in range(DAY_S // 5 + 1):
        delivery.add(segment(number, number * 5, live=True, alarm=number in (100, 9000)))
    return delivery


def test_after_an_outage_the_live_signal_and_alarms_go_before_the_backlog():
    assert numbers(after_a_day_offline().due(DAY_S + 4)) == [DAY_S // 5, 9000, 100, 0]


def test_a_live_segment_does_not_wait_for_a_full_window():
    delivery = after_a_day_offline()
    delivery.due(DAY_S + 4)
    delivery.add(segment(99_999, DAY_S + 5, live=True))
    assert numbers(delivery.due(DAY_S + 5)) == [99_999]


def test_an_unanswered_segment_goes_again_at_growing_but_bounded_intervals():
    delivery = Delivery()
    delivery.add(segment(0))
    assert [now_s for now_s in range(31) if delivery.due(now_s)] == [0, 2, 6, 14, 22, 30]
    assert delivery.repeats == 5


def test_nothing_is_repeated_while_the_link_is_still_carrying_it():
    delivery = Delivery()
    delivery.add(segment(0))
    delivery.due(0)
    assert delivery.due(60, link_busy=True) == []
    delivery.restart()
    assert numbers(delivery.due(60, link_busy=True)) == [0]


def test_a_lost_alarm_goes_again_even_though_a_backlog_keeps_the_link_busy():
    delivery = Delivery()
    delivery.add(segment(0, alarm=True))
    delivery.due(0)
    delivery.add(segment(1))
    (later,) = delivery.due(1, link_busy=True)
    delivery.settle(later.name, 1.5)
    assert numbers(delivery.due(3, link_busy=True)) == [0]


def test_on_a_thin_link_the_backlog_fills_it_but_keeps_the_queue_short():
    delivery, queue, free_s, worst_s, settled = after_a_day_offline(), [], 0.0, 0.0, 0
    for tick in range(3000):
        now_s = DAY_S + 10 + tick / 10
        while queue and queue[0][0] <= now_s:
            settled += delivery.settle(queue.pop(0)[1], now_s)
        for due in delivery.due(now_s, link_busy=free_s > now_s):
            free_s = max(free_s, now_s) + due.size * 8 / 30_000
            queue.append((free_s + 0.7, due.name))
        worst_s = max(worst_s, free_s - now_s)
    assert worst_s < 4
    assert settled * 1400 * 8 / 300 > 0.9 * 30_000


STEPS = st.tuples(
    st.sampled_from(["add", "add", "wait", "arrive", "lose", "double", "answer", "restart"]),
    st.integers(0, 99),
)


@given(st.lists(STEPS, max_size=150))
def test_under_loss_repeats_and_reordering_only_receipts_settle_and_all_arrives(steps):
    delivery, now_s, added = Delivery(), 0.0, set()
    upward, downward, stored, settled = [], [], set(), []
    for step, pick in steps:
        queue = upward if step == "arrive" or (step != "answer" and pick % 2) else downward
        if step == "add":
            new = segment(len(added), now_s, live=pick % 2 == 0, alarm=pick % 7 == 0)
            delivery.add(new)
            added.add(new.name)
        elif step == "wait":
            now_s += pick / 10
        elif step == "restart":
            delivery.restart()
        elif queue:
            name = queue.pop(pick % len(queue))
            if step == "double":
                queue += [name, name]
            elif step == "arrive":
                stored.add(name)
                downward.append(name)
            elif step == "answer" and delivery.settle(name, now_s):
                settled.append(name)
        due = [each.name for each in delivery.due(now_s)]
        assert len(due) == len(set(due)) <= MAX_IN_FLIGHT + MAX_FRESH_IN_FLIGHT
        assert not set(due) & set(settled)
        assert len(delivery) == len(added) - len(settled)
        upward += due
    for _ in range(3000):  # the link heals, having lost all that was on it
        now_s += 1
        for each in delivery.due(now_s):
            stored.add(each.name)
            settled += [each.name] * delivery.settle(each.name, now_s)
        if not delivery:
            break
    assert stored == added
    assert sorted(settled) == sorted(added)
