import mne
import numpy as np
import pandas as pd
from file_writers import WINDOW, make_raw

from erpfast._mne.trial_table import trial_table

EVENTS = np.array([[200, 0, 1], [300, 0, 2], [450, 0, 1], [500, 0, 9], [700, 0, 2]])


def cut_in_mne(**options):
    return mne.Epochs(make_raw(), EVENTS, {"a": 1, "b": 2}, *WINDOW, preload=True, **options)


def test_neighbours_are_unknown_across_a_dropped_event():
    for epochs in cut_in_mne(), cut_in_mne().resample(50):
        table = trial_table(epochs)
        assert table["event"].tolist() == ["a", "b", "a", "b"]
        assert table["previous_event"].tolist() == ["", "a", "b", ""]
        assert table["next_event"].tolist() == ["b", "a", "", ""]
        np.testing.assert_allclose(table["next_delay"], [1, 1.5, np.nan, np.nan])


def test_neighbours_do_not_depend_on_the_order_of_the_epochs():
    assert trial_table(cut_in_mne()[[2, 0, 1, 0]])["next_event"].tolist() == ["", "b", "a", "b"]
    assert trial_table(cut_in_mne()[:1])["next_event"].tolist() == [""]
    assert len(trial_table(cut_in_mne()[:0])["next_delay"]) == 0


def test_epochs_from_an_array_have_no_delays():
    table = trial_table(mne.EpochsArray(np.zeros((3, 2, 5)), make_raw().info))
    assert table["next_event"].tolist() == ["1", "1", ""]
    assert np.isnan(table["next_delay"]).all()


def test_metadata_wins_except_for_the_event():
    metadata = pd.DataFrame(
        {
            "event": list("vwxyz"),
            "next_event": ["press", None, "press", "", ""],
            "load": pd.array([1, None, 3, 4, 5], "Int64"),
            "word": pd.Categorical(["x", "y", None, "x", "x"]),
            7: [0.0] * 5,
        }
    )
    epochs = cut_in_mne(metadata=metadata)
    table = trial_table(epochs)
    assert list(table) == [
        "event",
        "previous_event",
        "next_event",
        "next_delay",
        "load",
        "word",
        "7",
    ]
    assert table["event"].tolist() == ["a", "b", "a", "b"]
    assert table["next_event"].tolist() == ["press", "", "press", ""]
    assert (table["load"] > 2).tolist() == [False, False, True, True]
    assert (table["word"] == "x").tolist() == [True, False, False, True]
    table["7"] += 1
    assert not epochs.metadata[7].any()
