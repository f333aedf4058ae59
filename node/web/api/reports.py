"""Reviewing: what waits, our reading beside the cart's, corrections, and signed reports."""

import unicodedata
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Literal

from anyio import to_thread
from fastapi import APIRouter, Depends, HTTPException, Path, Query, Response
from pydantic import AfterValidator, BaseModel, Field, StringConstraints

from leadwire.codecs.dicom.document import read_document
from leadwire.dsp.errors import LeadwireError
from leadwire.dsp.findings import BeatLabel, EpisodeKind
from leadwire.node.clinical.review import Correction
from leadwire.node.hospital import reports as making
from leadwire.node.hospital.patients.registry import identify
from leadwire.node.store import audit, corrections, objects, reports
from leadwire.node.store.corrections import Made
from leadwire.node.web.api.files import apart
from leadwire.node.web.api.given import (
    MAX_ROW_ID,
    Clinician,
    Position,
    Text,
    TheSite,
    TheSource,
    Viewer,
    in_turn,
)
from leadwire.node.web.people import Person
from leadwire.node.web.viewer import review
from leadwire.node.web.viewer.review import Readings, Shown, Version, Worklist
from leadwire.node.web.viewer.stored import StoredRun

router = APIRouter(tags=["review"])

MAX_STATEMENTS, MAX_STATEMENT_CHARACTERS, MAX_CONCLUSION_CHARACTERS = 30, 200, 4000
MAX_REPORT_BYTES = 2**17  # all of that, even if each character is spelled as an escape
PDF = "application/pdf"


def _plain(text: str) -> str:
    """Text as it is pasted from a word processor, in lines that every format can hold."""
    lines = [line.replace("\t", " ").rstrip() for line in text.splitlines()]
    if any(unicodedata.category(mark) in ("Cc", "Cs") for line in lines for mark in line):
        raise ValueError("it holds control characters; type it again")
    return "\n".join(lines).strip()


def _one_line(text: str) -> str:
    return _plain(text).replace("\n", " ")


Statement = Annotated[
    str, StringConstraints(max_length=MAX_STATEMENT_CHARACTERS), AfterValidator(_one_line)
]
Conclusion = Annotated[
    str, StringConstraints(max_length=MAX_CONCLUSION_CHARACTERS), AfterValidator(_plain)
]
RowId = Annotated[int, Path(ge=1, le=MAX_ROW_ID)]


class Signing(BaseModel):
    patient_id: str = Field(description="Whose recording you were shown.")
    version: int = Field(ge=1, le=10_000, description="1, or for an amendment the latest plus 1.")
    statements: list[Statement] = Field(max_length=MAX_STATEMENTS)
    conclusion: Conclusion


class BeatCorrection(BaseModel):
    kind: Literal["beat"]
    sample: int = Field(ge=0, le=MAX_ROW_ID)
    label: BeatLabel | Literal[""] = Field(description="Empty if there is no beat here.")


class Rejection(BaseModel):
    kind: EpisodeKind
    start_s: Position
    end_s: Position


@dataclass(frozen=True)
class CartDocument:
    id: int
    patient: Person
    conflict: str  # why it is not forwarded, if its patient is missing or in doubt
    sender: str
    start_at: datetime


def _stored(source: TheSource) -> StoredRun:
    if not isinstance(source, StoredRun):
        raise LeadwireError("an upload is not stored, so it has no corrections or reports")
    return source


TheRun = Annotated[StoredRun, Depends(_stored)]


@router.get("/reviews")
async def list_reviews(
    site: TheSite,
    who: Viewer,
    show: Annotated[Shown, Query(description="Resting or other ECGs that wait, or signed.")] = (
        "resting"
    ),
    limit: Annotated[int, Query(ge=1, le=500)] = 100,
) -> Worklist:
    """ECGs that are over and that nobody has signed for: the urgent first, and then the newest."""
    await to_thread.run_sync(site.views.note, who, "list of reviews")
    return await in_turn(site, review.worklist, site.store, show, limit)


@router.get("/reviews/urgent")
async def count_urgent(site: TheSite, who: Viewer) -> int:
    """How many resting ECGs were read as urgent, and wait for a signature."""
    return await in_turn(site, review.count_urgent, site.store)


@router.get("/recordings/{recording_id}/reading")
async def reading(source: TheSource, site: TheSite) -> Readings:
    """The machine's reading, with any corrections, and what the cart itself said."""
    work = in_turn if source.about.resting else apart
    return await work(site, review.read_source, source)


@router.get("/recordings/{recording_id}/reports")
def list_reports(source: TheRun, site: TheSite) -> list[Version]:
    """The signed versions, oldest first."""
    with site.store.reading() as db:
        every = reports.reports_of(db, source.run.id)
    return [Version.of(each, source.run.rate_hz) for each in every if each.report.signed_by]


@router.post("/recordings/{recording_id}/reports", status_code=201, max_body_size=MAX_REPORT_BYTES)
async def sign(signing: Signing, who: Clinician, source: TheRun, site: TheSite) -> Version:
    """Sign a report, or an amendment. 409 if the patient or the latest version is another now."""
    statements = list(filter(None, signing.statements))
    if source.run.kind != "ecg":
        raise LeadwireError("only an ECG can be reported on")
    if not signing.conclusion:
        raise LeadwireError("write a conclusion before signing")

    def name() -> str:
        with site.store.reading() as db:
            run = making.check_signable(db, source.run.id, signing.patient_id, signing.version)
            return making.report_id(db, run)

    def keep() -> None:
        with site.store.writing() as db:
            making.check_signable(db, source.run.id, signing.patient_id, signing.version)
            making.keep_signed(db, issued, pdf, patient)
            detail = f"recording {source.run.id}, version {signing.version}"
            audit.record(db, who, "sign", detail, patient.id)

    try:
        answer = making.Answer(statements, signing.conclusion, who.name, signing.version)
        id_ = await to_thread.run_sync(name)
        issued, pdf, patient = await apart(site, review.draw_up, source, id_, answer)
        await to_thread.run_sync(keep)
    except making.Outdated as error:
        raise HTTPException(409, str(error)) from None
    return Version.of(issued, source.run.rate_hz)


@router.get("/recordings/{recording_id}/reports/{version}/pdf", response_class=Response)
def report_pdf(source: TheRun, version: RowId, site: TheSite, who: Viewer) -> Response:
    """A signed version, byte for byte as it was signed."""
    with site.store.writing() as db:
        for each in reports.reports_of(db, source.run.id):
            if each.report.version == version:
                detail = f"recording {source.run.id}, report {version}"
                audit.record(db, who, "export", detail, source.about.patient.id)
                return _saved(
                    reports.load_pdf(db, each.report), f"report_{source.run.id}_{version}"
                )
    raise HTTPException(404, "there is no such version of the report")


@router.get("/recordings/{recording_id}/corrections")
def list_corrections(source: TheRun, site: TheSite) -> list[Made]:
    """Oldest first. Positions are in samples of the recording."""
    with site.store.reading() as db:
        run = source.run
        return corrections.corrections_in(db, run, run.first_sample, run.stop_sample)


@router.post("/recordings/{recording_id}/corrections", status_code=201)
def correct(
    asked: Annotated[BeatCorrection | Rejection, Field(discriminator="kind")],
    who: Clinician,
    source: TheRun,
    site: TheSite,
) -> Made:
    """Relabel, add or remove a beat, or reject an episode. Later analysis leaves it in place."""
    run = source.run
    if isinstance(asked, Rejection):
        span = source.about.samples_between(asked.start_s, asked.end_s)
        correction = Correction(asked.kind, *span)
    elif run.first_sample <= asked.sample < run.stop_sample:
        correction = Correction("beat", asked.sample, asked.sample + 1, asked.label)
    else:
        raise LeadwireError(f"the samples run from {run.first_sample} to {run.stop_sample - 1}")
    with site.store.writing() as db:
        detail = (
            f"recording {run.id}, {asked.kind} at {correction.first_sample / run.rate_hz:.1f} s"
        )
        audit.record(db, who, "correct", detail, source.about.patient.id)
        return corrections.add_correction(db, run, correction, who.name)


@router.delete("/recordings/{recording_id}/corrections/{correction_id}", status_code=204)
def undo_correction(correction_id: RowId, who: Clinician, source: TheRun, site: TheSite) -> None:
    with site.store.writing() as db:
        if not corrections.withdraw_correction(db, source.run, correction_id):
            raise HTTPException(404, "there is no such correction")
        detail = f"recording {source.run.id}, correction {correction_id} undone"
        audit.record(db, who, "correct", detail, source.about.patient.id)


@router.get("/documents")
def list_documents(
    site: TheSite,
    who: Viewer,
    patient_id: Text | None = None,
    limit: Annotated[int, Query(ge=1, le=500)] = 100,
) -> list[CartDocument]:
    """The PDFs that carts have stored, newest first."""
    site.views.note(who, "list of documents", patient_id or "")
    with site.store.reading() as db:
        chosen = objects.find_documents(db, limit, patient_id=patient_id)
        return [
            CartDocument(each.id, Person.of(found.patient), found.doubt, each.sender, each.start_at)
            for each in chosen
            for found in [identify(db, each.patient)]
        ]


@router.get("/documents/{document_id}", response_class=Response)
def document_pdf(document_id: RowId, site: TheSite, who: Viewer) -> Response:
    """A cart's PDF, as it came."""
    with site.store.writing() as db:
        for each in objects.find_documents(db, id_=document_id):
            audit.record(db, who, "export", f"document {each.id}", each.patient_id)
            return _saved(read_document(objects.load_object(db, each.id)).pdf, f"cart_{each.id}")
    raise HTTPException(404, "there is no such document; it may have expired")


def _saved(pdf: bytes | None, name: str) -> Response:
    """As an attachment, so that no script in a cart's PDF runs under our address."""
    saving = {"Content-Disposition": f'attachment; filename="{name}.pdf"'}
    return Response(pdf, media_type=PDF, headers=saving)
