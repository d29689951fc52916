"""The permutation test on lists of Evoked, and the channels' positions and neighbours."""

import mne
import numpy as np
import pytest

from erpfast._mne.group_evokeds import channel_adjacency, placed_channels
from erpfast.stats import permutation_test

NAMES = ["Fp1", "Fp2", "F3", "F4", "C3", "Cz", "C4", "P3", "P4", "Oz"]
MONTAGE = min({"colin27_1020", "standard_1020"} & {*mne.channels.get_builtin_montages()})


def cap(names=NAMES, types="eeg", montage=None):
    return mne.create_info(names, 100, types).set_montage(montage, on_missing="ignore")


def evokeds(rng, info, n_people=7):
    data = 1e-6 * (rng.standard_normal((n_people, info["nchan"], 15)) + 0.8)
    return data, [mne.EvokedArray(person.copy(), info, tmin=-0.05) for person in data]


def mnes_neighbours(info):
    return mne.channels.find_ch_adjacency(info, "eeg")[0].toarray() != 0


def pairs(info):
    rows, columns = channel_adjacency(info).nonzero()
    return {
        (info.ch_names[i], info.ch_names[j]) for i, j in zip(rows, columns, strict=True) if i < j
    }


def test_channels_are_matched_by_name_and_others_left_out(rng):
    info = cap(["EOG", *NAMES, "STI"], ["eog", *["eeg"] * 10, "stim"], "biosemi32")
    data, people = evokeds(rng, info, 9)
    for person in people[1:]:
        person.reorder_channels(rng.permutation(info.ch_names).tolist())
    people[3].drop_channels("EOG")
    people[4].info["bads"] = ["EOG"]
    test = permutation_test(people[:4], tuple(people[4:]))
    expected = permutation_test(data[:4, 1:-1], data[4:, 1:-1], adjacency=mnes_neighbours(info))
    np.testing.assert_array_equal(test.null, expected.null)
    np.testing.assert_array_equal(test.statistic, expected.statistic)
    assert test.ch_names == tuple(NAMES)
    np.testing.assert_array_equal(test.times, people[0].times)


def test_a_channel_that_is_bad_in_anyone_is_left_out(rng):
    info = cap(montage="biosemi32")
    data, people = evokeds(rng, info)
    people[2].info["bads"], people[2].data[5] = ["Cz"], np.nan
    good, full = np.arange(10) != 5, mnes_neighbours(info)
    bridged, cut = mnes_neighbours(mne.pick_info(info, np.flatnonzero(good))), full[good][:, good]
    for given, meant in [(None, bridged), (full, cut), (cut, cut)]:
        with pytest.warns(RuntimeWarning, match="one subject: Cz. .* interpolate_bads"):
            test = permutation_test(people, adjacency=given)
        expected = permutation_test(data[:, good], adjacency=meant)
        np.testing.assert_array_equal(test.null, expected.null)


def test_saving_as_fif_changes_nothing(rng, tmp_path):
    info = mne.create_info(NAMES, 1000 / 3, "eeg")
    people = evokeds(rng, info)[1]
    expected = permutation_test(people)
    people[1].save(tmp_path / "one-ave.fif")
    (people[1],) = mne.read_evokeds(tmp_path / "one-ave.fif")
    np.testing.assert_array_equal(permutation_test(people).p, expected.p)
    assert people[0].get_montage() is None


@pytest.mark.parametrize("spell", [str, str.upper, lambda name: name.title().ljust(4, ".")])
def test_standard_names_need_no_positions(spell):
    info, standard = cap([spell(name) for name in NAMES]), cap(montage=MONTAGE)
    np.testing.assert_array_equal(channel_adjacency(info).toarray(), mnes_neighbours(standard))
    placed = placed_channels(info)
    assert placed.ch_names == info.ch_names
    np.testing.assert_allclose(
        placed["chs"][4]["loc"][:3], standard["chs"][4]["loc"][:3], atol=1e-6
    )
    assert info.get_montage() is None


def test_own_positions_win_unless_the_standard_places_more():
    info = cap(montage="biosemi32")
    mne.rename_channels(info, {"Fp1": "Oz", "Oz": "Fp1"})
    np.testing.assert_array_equal(channel_adjacency(info).toarray(), mnes_neighbours(info))
    info["chs"][5]["loc"][:] = 0
    assert pairs(info) == pairs(cap(info.ch_names))


@pytest.mark.parametrize("montage", [None, MONTAGE])
def test_channels_without_a_position_stand_alone(rng, montage):
    info = cap(["X", *NAMES[:4], "nd", *NAMES[4:]], montage=montage)
    assert placed_channels(info).ch_names == NAMES
    with pytest.warns(RuntimeWarning, match="known for X, nd, so .* set_montage"):
        assert pairs(info) == pairs(cap())
    with pytest.warns(RuntimeWarning, match="known for X, nd"):
        assert permutation_test(evokeds(rng, info)[1]).p.shape == (12, 15)


def test_a_numbered_cap_is_not_taken_for_a_standard_one():
    info = cap([f"{row}{number}" for row in "ABCD" for number in range(1, 33)])
    assert placed_channels(info) is None
    with pytest.warns(RuntimeWarning, match="A1, A2, .* and 120 more"):
        assert not pairs(info)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["Cz"], set()),
        (["unknown"], set()),
        (["C3", "C4"], {("C3", "C4")}),
        (["C3", "C4", "Pz"], {("C3", "C4"), ("C3", "Pz"), ("C4", "Pz")}),
        (["Pz", "Fz", "Oz", "Cz"], {("Fz", "Cz"), ("Pz", "Cz"), ("Pz", "Oz")}),
    ],
)
def test_few_channels(rng, names, expected):
    info = cap(names, montage="biosemi32")
    assert pairs(info) == expected
    assert permutation_test(evokeds(rng, info)[1]).ch_names == tuple(names)


@pytest.mark.parametrize("space", ["", " "])
def test_meg_neighbours_follow_the_datas_order_and_types_stay_apart(rng, space):
    expected, types = set(map(frozenset, pairs(cap()))), dict.fromkeys(NAMES, "eeg")
    for kind, template in [("mag", "neuromag306mag"), ("grad", "neuromag306planar")]:
        matrix, names = mne.channels.read_ch_adjacency(template)
        names = [name.replace("MEG", "MEG" + space) for name in names[:30]]
        types |= dict.fromkeys(names, kind)
        links = np.argwhere(matrix.toarray()[:30, :30])
        expected |= {frozenset([names[i], names[j]]) for i, j in links if i != j}
    shuffled = rng.permutation(list(types)).tolist()
    info = mne.create_info(shuffled, 100, [types[name] for name in shuffled])
    for channel in info["chs"]:
        if channel["ch_name"] not in NAMES:
            channel["loc"][:3] = rng.random(3)
    assert set(map(frozenset, pairs(info))) == expected


def test_current_source_density_has_the_neighbours_of_eeg():
    info = cap(montage="biosemi32")
    evoked = mne.EvokedArray(np.eye(10), info)
    density = mne.preprocessing.compute_current_source_density(evoked, sphere=(0, 0, 0.04, 0.09))
    assert pairs(density.info) == pairs(info)


def test_two_channels_in_one_place_share_their_neighbours():
    """T3 is the old name of T7."""
    alone, both = (channel_adjacency(cap([*NAMES, *more])) for more in (["T7"], ["T7", "T3"]))
    np.testing.assert_array_equal(both.toarray()[:-1, :-1], alone.toarray())
    np.testing.assert_array_equal(both.toarray()[-1], both.toarray()[-2])
    assert both[-1, -2]


@pytest.mark.parametrize("system", ["ctf151", "ctf275"])
@pytest.mark.parametrize("part", ["M[LRZ]", "ML", "MLT", "M[LR]O", "MLC1"])
def test_part_of_a_ctf_helmet_has_the_neighbours_of_the_whole(system, part):
    pytest.importorskip("mne", "1.12")
    whole = mne.channels.read_meg_canonical_info(system)
    picks = mne.pick_channels_regexp(whole["ch_names"], part)
    matrix, listed = mne.channels.read_ch_adjacency(system)
    rows = [list(listed).index(whole["ch_names"][pick].partition("-")[0]) for pick in picks]
    found = channel_adjacency(mne.pick_info(whole, picks)).toarray()
    np.testing.assert_array_equal(
        np.triu(found, 1), np.triu(matrix.toarray()[np.ix_(rows, rows)], 1)
    )


def all_bad(person):
    person.info["bads"] = NAMES
    return person


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda e: e.drop_channels("Cz"), r"only a\[0\] has Cz\. .*equalize_channels"),
        (lambda e: e.rename_channels({"Cz": "CZ"}), r"has Cz, and only a\[3\] has CZ"),
        (lambda e: e.crop(0), r"15 samples from -0.05 to 0.09 s, and a\[3\] has 10"),
        (lambda e: e.shift_time(0.004), "same times"),
        (lambda e: e.data, r"a\[3\] must be an Evoked"),
        (lambda e: e.apply_function(lambda row: row * np.nan, "C3"), "subject 3, channel C3"),
        (lambda e: mne.EvokedArray(e.data, cap(types="misc")), r"a\[3\] has no EEG"),
        (all_bad, "Every channel is marked bad"),
    ],
)
def test_one_person_who_differs_is_named(rng, change, message):
    people = evokeds(rng, cap(montage="biosemi32"))[1]
    people[3] = change(people[3])
    with pytest.raises((ValueError, TypeError), match=message):
        permutation_test(people)


def test_other_things_than_lists_of_evoked(rng):
    data, people = evokeds(rng, cap(montage="biosemi32"))
    with pytest.raises(TypeError, match="one Evoked for each subject"):
        permutation_test(people[0])
    with pytest.raises(TypeError, match="both be lists of Evoked"):
        permutation_test(people, data)
    with pytest.raises(TypeError, match="one Evoked for each subject"):
        permutation_test(dict(enumerate(people)))
    with pytest.raises(ValueError, match=r"must be \(10, 10\)"):
        permutation_test(people, adjacency=np.eye(9))


def test_a_real_study(shared):
    people = []
    for file in map(np.load, sorted((shared / "studies" / "uci_match").glob("*.npz"))):
        trials, condition = file["data"], file["condition"]
        difference = trials[condition == "nomatch"].mean(0) - trials[condition == "match"].mean(0)
        info = mne.create_info(file["ch_names"].tolist(), float(file["sfreq"]), "eeg")
        people.append(mne.EvokedArray(difference, info, baseline=(0, 0.04)))
    with pytest.warns(RuntimeWarning, match="known for X, nd, Y"):
        first = permutation_test(people, n_permutations=200).clusters.iloc[0]
    assert (first["sign"], first["p"]) == (1, 1 / 200)
    assert "P8" in first["channels"]
    assert first["start"] < 0.25 < first["stop"]
