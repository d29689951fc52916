"""Each average beside the plain mean after rejection, on the score that a study publishes.

A person's error comes from random halves of their trials. It is divided by the share that is
kept of an added response, so that shrinking earns nothing. The rejection rule is the one that
proves best in hindsight, and the gain is its squared error over the method's.
"""

import argparse
import itertools
import warnings
from functools import partial

import numpy as np
import studies
from tables import markdown_table

import erpfast

ADDED = 5e-6
LIMITS = (100, 150, 200, 300, np.inf)  # µV, peak to peak


def averaged(method, trials, is_first, channel):
    waves = erpfast.average(trials, method, by=is_first, picks=[channel])
    return waves[True][0] - waves[False][0]


def rejected(limit, everywhere, trials, is_first, channel):
    """A condition that the limit would empty keeps its best trial."""
    sizes = 1e6 * np.ptp(trials if everywhere else trials[:, [channel]], axis=2).max(axis=1)
    first, second = (
        trials[own & (sizes <= max(limit, sizes[own].min())), channel].mean(axis=0)
        for own in (is_first, ~is_first)
    )
    return first - second


def judge_person(difference, study, person, n_splits):
    """The score, its variance, and the share kept."""
    baseline, window = person.within(study.baseline), person.within(study.window)
    trials = person.trials - person.trials[..., baseline].mean(axis=2, keepdims=True)

    def score(data, rows=slice(None)):
        return 1e6 * difference(data[rows], person.is_first[rows], person.channel)[window].mean()

    bump = erpfast.simulate.peaks(person.times, np.mean(study.window), np.ptp(study.window) / 2, 1)
    added = ADDED * person.is_first[:, None, None] * bump / bump[0, window].mean()
    kept = (score(trials + added) - score(trials - added)) / (2e6 * ADDED)
    gaps = [score(trials, one) - score(trials, other) for one, other in person.halves(n_splits)]
    return score(trials), np.mean(np.square(gaps)) / 4, kept


def judge(difference, study, people, n_splits):
    """The mean score, the RMS error, and the share kept."""
    each = [judge_person(difference, study, person, n_splits) for person in people]
    effect, variance, kept = np.mean(each, axis=0)
    return effect, variance**0.5 / kept, kept


def table(folder, n_splits, methods=("adaptive", "tl", "weighted", "mean")):
    """Each cell is a score and its error. The gain is that of the first method."""

    def row(name, study, people):
        of = partial(judge, study=study, people=people, n_splits=n_splits)
        rules = itertools.product(LIMITS, (False, True))
        by_rule = {rule: of(partial(rejected, *rule)) for rule in rules}
        best = min(by_rule, key=lambda rule: by_rule[rule][1])
        results = [by_rule[best], *(of(partial(averaged, method)) for method in methods)]
        cells = [f"{effect:,.1f} / {error:,.2f}" for effect, error, _ in results]
        gain = float((results[0][1] / results[1][1]) ** 2)
        return [name, len(people), f"{best[0]} µV", *cells, gain, float(results[1][2])]

    header = ["Study", "People", "Best limit", "After rejection", *methods]
    header += [f"Gain of {methods[0]}", "Kept"]
    return markdown_table(header, itertools.starmap(row, studies.load(folder)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", nargs="+", default=["adaptive", "tl", "weighted", "mean"])
    parser.add_argument("--splits", type=int, default=150)
    arguments = studies.parse_arguments(parser)
    warnings.simplefilter("ignore", RuntimeWarning)
    print(table(arguments.folder, arguments.splits, arguments.method))


if __name__ == "__main__":
    main()
