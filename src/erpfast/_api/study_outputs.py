"""Run a plan into an output folder."""

from itertools import chain
from pathlib import Path

from .._core.flags import raise_flags
from .._report.files import report_files, text_files
from .._study import outputs
from .._study.analysis import analyse
from .._study.cache import Cache
from .._study.folder import WORK, check_free, claimed, publish
from .._study.group import Group
from .._study.plan import Plan


def run_into(
    folder: Path, plan: Plan, jobs: int, scheduler: str | None, *, with_report: bool = True
) -> Group:
    """If nobody can be analysed, the last results stay."""
    with claimed(folder):
        check_free(folder, map(outputs.subject_file_name, plan.subjects), plan.all_inputs)
        cache = Cache(folder / WORK / "cache")
        group = analyse(plan, jobs=jobs, scheduler=scheduler, cache=cache)
        raise_flags(group.flags)
        if group.people:
            files = chain(
                outputs.subject_files(group),
                outputs.grand_average_files(group),
                outputs.table_files(group),
                [outputs.plan_file(group, folder)],
                text_files(group),
                report_files(group) if with_report else (),
            )
            publish(folder, files, plan.all_inputs)
            cache.keep_only(plan.subjects)
    return group
