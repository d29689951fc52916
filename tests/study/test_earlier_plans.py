"""A plan.toml records an analysis, so it gives its numbers in every later release.

plans_of_0_2.json holds what erpfast 0.2.0 wrote for the files of `write_files`.
"""

import json
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from studies import CHANNELS, analyse, person, save_people

RECORDS = Path(__file__).with_name("plans_of_0_2.json")


def write_files(folder):
    """People on whom every new default would act."""
    channels = [*CHANNELS, "Fp1", "Fp2", "P3", "P4", "EXG1"]
    everyone = {f"{i:02}": person(i, channels=channels, effect=8) for i in range(1, 8)}
    everyone["01"] = person(1, "aaab" * 3, channels=channels)
    everyone["02"] = person(2, noise=60, channels=channels)
    everyone["03"].apply_baseline((-0.1, -0.05))
    everyone["04"].get_data(copy=False)[:, 2] = 0
    everyone["05"].info["bads"] = ["Cz"]
    everyone["06"].get_data(copy=False)[::3, 6:8] += 2e-4 * np.hanning(61)
    everyone["07"].get_data(copy=False)[:] += 3e-6 * np.cumsum(everyone["07"].get_data() > 0, 2)
    save_people(folder, everyone)
    for name, epochs in everyone.items():
        signal = np.hstack([*epochs.get_data()] * 2).repeat(5, axis=1)
        raw = mne.io.RawArray(signal, mne.create_info(channels, 500, "eeg"))
        onsets = 0.1 + 0.61 * np.arange(1, len(epochs))
        names = np.array(list(epochs.event_id))[epochs.events[1:, 2] - 1]
        raw.set_annotations(mne.Annotations(onsets, 0, names)).save(folder / f"{name}_raw.fif")
    groups = {"id": list(everyone), "group": list("xxxyyyy")}
    pd.DataFrame(groups).to_csv(folder / "people.csv", index=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_files(folder := tmp_path_factory.mktemp("earlier"))
    return folder


@pytest.mark.parametrize("name", ["epochs", "unfiltered", "filtered", "regression"])
def test_a_plan_of_0_2_gives_its_numbers(folder, name):
    record = json.loads(RECORDS.read_text("utf-8"))[name]
    (folder / "plan.toml").write_text(record["plan"].replace("FOLDER", folder.as_posix()), "utf-8")
    result, _ = analyse(folder / "plan.toml")
    for table, columns in record["tables"].items():
        for column, expected in columns.items():
            found = getattr(result, table)[column].to_numpy(float)
            # 0.2.0 kept pseudo-trials in single precision.
            np.testing.assert_allclose(found, np.array(expected, float), 1e-4, 1e-7, err_msg=column)
