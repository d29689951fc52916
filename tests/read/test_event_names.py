import pytest

from erpfast._core.event_names import default_conditions, event_called, events_tagged

LABELS = ["B1,3(11)", "B1,10(12)", "B2(21)", "B11(rare)", "press"]


@pytest.mark.parametrize(
    ("wanted", "events", "found"),
    [
        ("aud", ["aud", "aud/left"], "aud"),
        ("aud", ["aud/left"], None),
        ("60.0", ["60", "62"], "60"),
        ("60", ["60.0"], "60.0"),
        ("60.0", ["60", "60.0"], "60.0"),
        ("60.5", ["60"], None),
        ("1.10", ["1.1"], None),
        ("65282", ["1", "2"], "2"),
        ("258", ["1", "2"], None),
        ("B1,3(11)", LABELS, "B1,3(11)"),
        ("B1", LABELS, None),
        ("11", [*LABELS, "11"], None),
    ],
)
def test_whole_names(wanted, events, found):
    assert event_called(wanted, events) == found


@pytest.mark.parametrize(
    ("tag", "events", "found"),
    [
        ("left", ["vis/left", "aud/left", "aud/right", "leftover"], ["vis/left", "aud/left"]),
        ("left/aud", ["vis/left", "aud/left"], ["aud/left"]),
        ("60.0", ["face/60", "face/600"], ["face/60"]),
        ("B1", LABELS, LABELS[:2]),
        ("B1/B3", LABELS, LABELS[:1]),
        ("B4", LABELS, []),
        ("11.0", [*LABELS, "11"], ["B1,3(11)", "11"]),
        ("rare", LABELS, ["B11(rare)"]),
        ("B2(21)", LABELS, ["B2(21)"]),
    ],
)
def test_tags(tag, events, found):
    assert events_tagged(tag, events) == found


def test_default_conditions_are_bins_and_other_events():
    assert list(default_conditions(LABELS).items()) == [
        ("B1", LABELS[:2]),
        ("B2", ["B2(21)"]),
        ("B3", ["B1,3(11)"]),
        ("B10", ["B1,10(12)"]),
        ("B11", ["B11(rare)"]),
        ("press", ["press"]),
    ]
    assert list(default_conditions(["b", "a/x"]).items()) == [("b", ["b"]), ("a/x", ["a/x"])]
