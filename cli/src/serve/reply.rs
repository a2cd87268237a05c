//! What the service answers. Every refusal has the shape of a line of `run`.

use std::fmt::Display;

use axum::body::Body;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::Response;
use serde::Serialize;
use tenet_coordinator::{Accepted, Refusal};

use crate::json::{Id, Verdict};
use crate::report::{self, Answer};
use crate::wording::excerpt;

const JSON: &str = "application/json";

pub struct Reply {
    status: StatusCode,
    content_type: &'static str,
    body: Vec<u8>,
    summary: Box<Summary>,
}

/// What the logs and the metrics learn of a reply. It holds no rows.
#[derive(Clone, Default)]
pub struct Summary {
    pub route: Option<&'static str>,
    pub id: Option<String>,
    pub verdict: Option<Verdict>,
    pub violated: Vec<String>,
    /// What held the transaction up, if it was no fault of its own.
    pub cause: Option<String>,
    pub locks: u64,
    pub queries: u64,
    pub rows_read: u64,
}

impl Reply {
    /// What became of a transaction.
    pub fn verdict(id: Id<'_>, result: Result<Accepted, Refusal>) -> Reply {
        let mut summary = Summary {
            id: id.text().map(|id| excerpt(&id).into_owned()),
            ..Summary::default()
        };
        match &result {
            Ok(accepted) => {
                summary.locks = accepted.locks as u64;
                summary.queries = accepted.queries;
                summary.rows_read = accepted.rows_read;
            }
            Err(Refusal::Rejected(violations)) => {
                summary.violated = violations
                    .iter()
                    .map(|v| v.constraint.to_string())
                    .collect();
            }
            Err(Refusal::Retry(cause) | Refusal::Pending(cause)) => {
                summary.cause = Some(cause.clone());
            }
            Err(_) => {}
        }
        let answer = Answer {
            id,
            line: 0,
            expected: Verdict::Accepted,
            accepted: result.as_ref().ok(),
            refusal: (result.as_ref().err().cloned())
                .map(|refusal| report::Refusal::from(refusal).placed(|message| message)),
        };
        let verdict = answer.verdict();
        summary.verdict = Some(verdict);
        let mut body = Vec::new();
        // Writing to memory does not fail.
        let _ = report::json::answer(&mut body, &answer);
        Reply {
            status: match verdict {
                Verdict::Accepted => StatusCode::OK,
                Verdict::Pending => StatusCode::ACCEPTED,
                Verdict::Rejected => StatusCode::CONFLICT,
                Verdict::Error => StatusCode::BAD_REQUEST,
                Verdict::Retry => StatusCode::SERVICE_UNAVAILABLE,
            },
            content_type: JSON,
            body,
            summary: Box::new(summary),
        }
    }

    /// The verdict `error`.
    pub fn faulty(id: Id<'_>, message: impl Display) -> Reply {
        Reply::verdict(id, Err(Refusal::Error(message.to_string())))
    }

    /// The verdict `error` under another status, for a request whose id is not known.
    pub fn error(status: StatusCode, message: impl Display) -> Reply {
        Reply::faulty(Id::Absent, message).with_status(status)
    }

    /// The verdict `retry`, for a request whose id is not known.
    pub fn retry(message: impl Display) -> Reply {
        Refusal::Retry(message.to_string()).into()
    }

    pub fn no_route() -> Reply {
        let message = "there is no such path; /openapi.json lists them";
        Reply::error(StatusCode::NOT_FOUND, message)
    }

    /// A success that is no verdict.
    pub fn json(value: &impl Serialize) -> Reply {
        match serde_json::to_string(value) {
            Ok(text) => Reply::text(JSON, text + "\n"),
            Err(error) => Reply::error(StatusCode::INTERNAL_SERVER_ERROR, error),
        }
    }

    pub fn text(content_type: &'static str, text: String) -> Reply {
        Reply {
            status: StatusCode::OK,
            content_type,
            body: text.into_bytes(),
            summary: Box::default(),
        }
    }

    /// Adds a field to a verdict.
    pub fn with(mut self, field: &str, value: &impl Serialize) -> Reply {
        if self.summary.verdict.is_some()
            && let Ok(value) = serde_json::to_string(value)
        {
            self.body.truncate(self.body.len() - "}\n".len());
            self.body
                .extend(format!(",\"{field}\":{value}}}\n").bytes());
        }
        self
    }

    /// Names the transaction in a `retry` that was worded without it.
    pub(super) fn about(self, id: Id<'_>) -> Reply {
        Reply::verdict(
            id,
            Err(Refusal::Retry(self.summary.cause.unwrap_or_default())),
        )
    }

    pub fn with_status(self, status: StatusCode) -> Reply {
        Reply { status, ..self }
    }

    pub(super) fn into_response(mut self, route: Option<&'static str>) -> Response {
        let mut response = Response::new(Body::from(self.body));
        *response.status_mut() = self.status;
        let mut add = |name, value| {
            (response.headers_mut()).insert(name, HeaderValue::from_static(value));
        };
        add(header::CONTENT_TYPE, self.content_type);
        match self.status {
            StatusCode::SERVICE_UNAVAILABLE => add(header::RETRY_AFTER, "1"),
            StatusCode::UNAUTHORIZED => add(header::WWW_AUTHENTICATE, "Bearer"),
            _ => {}
        }
        self.summary.route = route;
        response.extensions_mut().insert(*self.summary);
        response
    }
}

impl From<Refusal> for Reply {
    fn from(refusal: Refusal) -> Reply {
        Reply::verdict(Id::Absent, Err(refusal))
    }
}
