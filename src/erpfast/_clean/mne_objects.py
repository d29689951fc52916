"""The steps of cleaning, from MNE's Raw or Epochs to new ones."""

from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd
from mne.io.constants import FIFF

from .._core.config import VERSION
from .._core.flags import warn
from .._core.recording import Recording
from .._core.types import Array, Band
from .._core.units import check_volts
from .._mne.from_mne import load_epochs, read_channels, to_recording
from .._mne.info import changed_info
from .._mne.montage import with_montage
from .._mne.quiet import quiet_mne
from .._read.contents import Markers
from .._read.guards import check_size
from .._read.markers import sort_markers
from .._read.runs import Continuous
from .continuous import Signal, filter_signal, load_signal
from .cutting import epoch_times
from .eyes import blink_spans
from .filtering import bridge_missing
from .flat import blank
from .missing import mark_missing_channels
from .repair import Repair, fit_repair, mark_flat
from .resampling import resample_epochs, times_within
from .scalp import find_external
from .stretches import Stretches, mask_of, spans_of
from .to_epochs import filtered_channels, with_band

_TO_VOLTS = "For microvolts, use apply_function(lambda x: x * 1e-6) first."
_PIECES_FOR_UNIT = 32  # of a second each


def clean_raw(
    raw: mne.io.BaseRaw, band: Band, rate: float | None, bad_channels: bool, eyes: bool
) -> mne.io.RawArray:
    with quiet_mne():
        run = _as_run(raw)
        signal = load_signal(run, np.arange(run.info["nchan"]), rate=rate, low_pass=band[1])
        stretches = signal.as_stretches()
        _check_unit(signal)
        info = _working_info(with_band(changed_info(raw.info, sfreq=signal.sfreq), band))
        info, flat, (flat_spans,) = mark_flat([stretches], info, will_interpolate=bad_channels)
        blank([stretches], [flat_spans])
        filter_signal(signal, band, filtered_channels(info))
        info = mark_missing_channels([signal.data], info)
        repair = fit_repair([stretches], info, bad_channels=bad_channels, eyes=eyes)
        repair.apply(stretches, 0)
        for row in flat_spans:
            bridge_missing(signal.data[row])

        data = signal.data.astype(float, copy=False)
        if signal.sfreq != raw.info["sfreq"]:
            for row in mne.pick_types(raw.info, stim=True, exclude=()):
                data[row] = _resample_triggers(raw.get_data([row])[0], signal)
        steps = _describe(raw.info, repair, flat, band)
        first = round(raw.first_samp * signal.sfreq / raw.info["sfreq"])
        cleaned = mne.io.RawArray(data, _final_info(raw.info, repair, steps), first)
        spans = {"BAD_flat": spans_of(mask_of(_joined(flat_spans), data.shape[1]))}
        if repair.blinks is not None:
            spans["blink"] = blink_spans(stretches, repair.blinks.peaks[0], signal.sfreq)
        return cleaned.set_annotations(_annotations(raw, signal, spans), emit_warning=False)


def clean_epochs(
    given: mne.BaseEpochs, rate: float | None, bad_channels: bool, eyes: bool
) -> mne.BaseEpochs:
    with quiet_mne():
        epochs, _ = load_epochs(given)
        check_volts(to_recording(epochs), _TO_VOLTS)
        stretches = Stretches.from_epochs(epochs.get_data(copy=False), epochs.events[:, 2])
        info = _working_info(epochs.info)
        info, flat, (flat_spans,) = mark_flat([stretches], info, will_interpolate=bad_channels)
        blank([stretches], [flat_spans])
        is_flat = mask_of(_joined(flat_spans), stretches.data.shape[1]).reshape(len(epochs), -1)
        times = epochs.times
        if rate is not None and rate != info["sfreq"]:
            check_size(len(epochs), info["nchan"], np.ptp(times) * rate)
            times = times_within(epoch_times((times[0], times[-1]), rate), times, info["sfreq"])
            trials = resample_epochs(stretches.trials, epochs.times, times)
            stretches = Stretches.from_epochs(trials, stretches.events)
            info = with_band(changed_info(info, sfreq=float(rate)), (None, None))
        info = mark_missing_channels([stretches.trials], info)
        repair = fit_repair([stretches], info, bad_channels=bad_channels, eyes=eyes)
        repair.apply(stretches, 0)

        n_flat = int(is_flat.any(axis=1).sum())
        steps = _describe(epochs.info, repair, flat, (None, None))
        steps += [f"epochs dropped for a flat stretch: {n_flat}"] if n_flat else []
        cleaned = mne.EpochsArray(
            np.ascontiguousarray(stretches.trials),
            _final_info(epochs.info, repair, steps),
            epochs.events,
            times[0],
            epochs.event_id,
            proj=False,
            on_missing="ignore",
            metadata=epochs.metadata,
            selection=epochs.selection,
            drop_log=epochs.drop_log,
            raw_sfreq=epochs.info["sfreq"],
        )
        cleaned.baseline = epochs.baseline
        is_changed = repair.eyes is not None or times is not epochs.times
        if is_changed and epochs.baseline is not None:
            start, stop = np.clip(epochs.baseline, times[0], times[-1])
            if start < stop:  # It may have been cropped away.
                cleaned.apply_baseline((start, stop))
        if n_flat:
            warn("flat trials left out", f"{n_flat} epochs have a flat stretch, and were dropped.")
        return cleaned.drop(is_flat.any(axis=1), reason="flat")


def _as_run(raw: mne.io.BaseRaw) -> Continuous:
    sfreq = raw.info["sfreq"]
    markers = sort_markers(Markers.from_annotations(raw.annotations, sfreq, raw.first_time), None)
    breaks = np.unique(np.round(markers.breaks)).astype(int)
    names, samples = markers.events.names, np.round(markers.events.positions).astype(int)
    for row in mne.pick_types(raw.info, stim=True)[:1]:
        codes = raw.get_data([row])[0]
        rises = np.flatnonzero(np.diff(codes) > 0) + 1
        names, samples = np.r_[names, codes[rises].astype(str)], np.r_[samples, rises]
    order = np.argsort(samples, kind="stable")
    return Continuous(
        info=raw.info,
        n_times=int(raw.n_times),
        first_sample=raw.first_samp,
        read=lambda start, stop: raw.get_data(start=start, stop=stop),
        scales=np.ones(raw.info["nchan"]),
        events=pd.DataFrame({"event": names[order]}),
        samples=samples[order],
        is_wanted=np.ones(len(order), bool),
        event_id={},
        annotations=raw.annotations,
        bad=markers.bad,
        breaks=breaks[(breaks > 0) & (breaks < raw.n_times)],
    )


def _check_unit(signal: Signal) -> None:
    length = min(round(signal.sfreq) + 1, signal.data.shape[1])
    starts = np.linspace(0, signal.data.shape[1] - length, _PIECES_FOR_UNIT).astype(int)
    pieces = np.array([signal.data[:, start : start + length] for start in starts])
    check_volts(Recording(pieces, read_channels(signal.run.info)), _TO_VOLTS)


def _working_info(info: mne.Info) -> mne.Info:
    """With positions, and with a type of their own for the inputs that are not on the scalp."""
    external = find_external(info.ch_names, info.get_channel_types(), ())
    if external:
        warn(
            "not scalp EEG",
            f"by their names, {', '.join(external)} are not scalp EEG, so they were not cleaned. "
            "Give those at the eyes the type 'eog', or rename those on the scalp.",
        )
    as_bio = {"kind": FIFF.FIFFV_BIO_CH, "coil_type": FIFF.FIFFV_COIL_NONE}
    channels = [c | as_bio if c["ch_name"] in external else c for c in info["chs"]]
    return with_montage(changed_info(info, chs=channels))


def _joined(spans: dict[int, Array]) -> Array:
    return np.vstack([np.empty((0, 2), int), *spans.values()])


def _resample_triggers(codes: Array, signal: Signal) -> Array:
    """Each change goes to its nearest new sample, and a brief pulse keeps one sample."""
    n_times = signal.data.shape[1]
    changes = np.r_[0, np.flatnonzero(np.diff(codes)) + 1]
    steps = np.arange(len(changes))
    places = np.round(signal.positions(changes)).astype(int)
    places = np.maximum.accumulate(places - steps) + steps
    return codes[changes][np.searchsorted(places, np.arange(n_times), "right") - 1]


def _annotations(raw: mne.io.BaseRaw, signal: Signal, spans: dict[str, Array]) -> mne.Annotations:
    """In seconds from the first sample. Resampling moves each stretch by less than a sample."""
    old = raw.annotations
    onsets = signal.positions(np.round((old.onset - raw.first_time) * raw.info["sfreq"], 3))
    annotations = mne.Annotations(
        onsets / signal.sfreq, old.duration, old.description, None, old.ch_names, extras=old.extras
    )
    for name, found in spans.items():
        seconds = found / signal.sfreq
        annotations.append(seconds[:, 0], seconds[:, 1] - seconds[:, 0], [name] * len(found))
    return annotations


def _describe(before: mne.Info, repair: Repair, flat: Sequence[str], band: Band) -> list[str]:
    info, (low, high) = repair.info, band
    found = dict.fromkeys(flat, "flat") | dict(repair.bad)
    steps = {
        f"resampled to {info['sfreq']:g} Hz": info["sfreq"] != before["sfreq"],
        f"high-pass at {low or 0:g} Hz": low,
        f"low-pass at {high or 0:g} Hz": high,
        "found bad: " + ", ".join(f"{name} ({why})" for name, why in found.items()): found,
        "interpolated " + ", ".join(info.ch_names[row] for row in repair.interpolated): len(
            repair.interpolated
        ),
        "left as bad: " + ", ".join(info["bads"]): info["bads"],
    }
    done = [step for step, applies in steps.items() if applies]
    if repair.eyes is not None:
        done.append(
            f"corrected {repair.n_blinks} blinks; independent components removed: "
            f"{len(repair.eyes.filters)}"
        )
    elif repair.n_blinks:
        done.append(f"blinks found and left: {repair.n_blinks}")
    return done


def _final_info(before: mne.Info, repair: Repair, steps: Sequence[str]) -> mne.Info:
    fields = {key: repair.info[key] for key in ("sfreq", "highpass", "lowpass", "bads")}
    said = f"erpfast {VERSION} clean: {'; '.join(steps) or 'nothing to change'}."
    description = "\n".join(filter(None, [before["description"], said]))
    return changed_info(before, **fields, description=description).copy()
