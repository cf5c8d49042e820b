"""Opens a study: compares the given problem with the stored one, revises it if asked, and builds the engine."""

import logging
import os

from ..core.records import Records
from ..storage.database import Database, ForReading, News
from .changes import differences, refusal
from .operations import Engine
from .problem import Problem, request_for, with_fingerprints
from .request import Request
from .revision import Revision
from .trial import DONE, FAILED, SUPERSEDED

log = logging.getLogger("stochopt")


def open_study(problem: Problem, path: str | os.PathLike[str] | None, revise: bool | str) -> Engine:
    if path is None:
        return _built(problem, request_for(problem, None, is_stored=False), None, News())
    database = Database(path, create=True)
    is_for_reading = isinstance(path, ForReading)
    engine = None
    if is_for_reading or not revise:
        engine = _without_writing(problem, database, is_for_reading)
    engine = engine or _with_writing(problem, database, revise)
    if not is_for_reading:
        engine.take_in_rescued()
    return engine


def _without_writing(problem: Problem, database: Database, is_for_reading: bool) -> Engine | None:
    """So that a reader never waits. None if the request has changed, and must be stored."""
    with database.transaction(write=False):
        news = database.news()
        stored = _stored(news)
        request = request_for(problem, stored, is_stored=True)
        _refuse_changes(problem, database, stored, request, news)
    if is_for_reading or (stored and _is_as_stored(problem, stored, request)):
        return _built(problem, request, database, news)
    return None


def _is_as_stored(problem: Problem, stored: Request, request: Request) -> bool:
    """But for what has only become known of the same model, which the first step that writes will store."""
    completed = with_fingerprints(stored, problem.scoring_for(stored), problem.model)
    return request == completed and not differences(stored, request)


def _with_writing(problem: Problem, database: Database, revise: bool | str) -> Engine:
    with database.transaction(write=True):
        database.forget()
        news = database.news()
        stored = _stored(news)
        request = request_for(problem, stored, is_stored=True, is_revised=bool(revise))
        account = None
        if not revise:
            _refuse_changes(problem, database, stored, request, news)
        elif stored and news.rows:
            account = _revise(problem, database, stored, request, news, is_same_model=revise == "keep")
        if account:
            database.forget()
            revised = database.news()
            assert revised.request and news.request
            request = Request.from_stored(revised.request)
            news = revised._replace(request=news.request)
        database.write_request(request.as_stored())
        engine = _built(problem, request, database, news)
        engine.write_everything()
    if account and revise != "quiet":
        log.warning(account)
    return engine


def _stored(news: News) -> Request | None:
    return Request.from_stored(news.request) if news.request else None


def _has_results(database: Database, news: News) -> bool:
    return any(row.result.status in (DONE, SUPERSEDED) for row in news.rows) or database.has_a_result()


def _refuse_changes(problem: Problem, database: Database, stored: Request | None, new: Request, news: News) -> None:
    if stored is None or not news.rows:
        return
    changes = differences(stored, new, _has_results(database, news))
    if not changes and stored.outputs and stored.outputs != new.outputs:
        revision = Revision(database, stored, new, problem, is_same_model=False)
        changes = revision.unseen_changes(list(news.rows))
    if changes:
        raise refusal(changes, stored.model != new.model, len(news.rows), database.path)


def _revise(
    problem: Problem, database: Database, stored: Request, new: Request, news: News, is_same_model: bool
) -> str | None:
    """Gives an account of it; None if the problem is the stored one."""
    rows, has_results = list(news.rows), _has_results(database, news)
    revision = Revision(database, stored, new, problem, is_same_model and has_results)
    # Failures may come from what has now been mended, so they too are a reason to revise.
    seen = differences(stored, new, has_results or any(row.result.status == FAILED for row in rows))
    findings = news.findings or Records()
    changes = seen or revision.unseen_changes(rows) or revision.changes_of_constraints(rows, findings)
    return revision.apply(rows, findings, changes, are_seen=bool(seen)) if changes else None


def _built(problem: Problem, request: Request, database: Database | None, news: News) -> Engine:
    """`news` has the request that the search last ran under."""
    engine = Engine(problem, request, database)
    engine.load(news)
    stored = _stored(news)
    is_new_method = stored is not None and stored.method != request.method
    if is_new_method and news.rows:
        log.warning("The method has changed. It goes on from the %d stored trials.", len(news.rows))
        engine.begin_with_new_method()
    elif stored and stored.stop != request.stop:
        engine.begin_with_new_rules()
    if engine.scheduler and (is_new_method or not news.rows):
        engine.scheduler.stages.validate()
    return engine
