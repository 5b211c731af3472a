//! The OpenAPI document, from the handlers and the types that they use.

use utoipa::OpenApi;
use utoipa::openapi::path::{Operation, ParameterBuilder, ParameterIn};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{
    self, Content, ObjectBuilder, Ref, RefOr, Required, ResponseBuilder, Schema, Type,
};

use super::reply::{self, PROBLEM_JSON, Problem, Response};
use super::{
    capture, cluster, drain, events, floors, health, metrics, node, participants, sessions,
};

#[derive(OpenApi)]
#[openapi(
    info(title = "talkburst"),
    // A token is needed only if the server was given one.
    security((), ("token" = [])),
    components(schemas(Problem)),
    paths(
        health::liveness,
        health::readiness,
        metrics::get,
        get,
        drain::get,
        drain::put,
        drain::delete,
        node::get,
        cluster::get,
        events::stream,
        events::history,
        sessions::list,
        sessions::get,
        sessions::put,
        sessions::delete,
        capture::stream,
        participants::list,
        participants::get,
        participants::put,
        participants::delete,
        floors::get,
        floors::grant,
        floors::revoke,
        floors::dequeue,
        floors::confirm,
        floors::approve,
        floors::reject,
    )
)]
struct Api;

/// This description
#[utoipa::path(get, path = "/openapi.json", operation_id = "openapi",
    responses((status = OK, description = "OpenAPI 3.1", body = Object)))]
pub fn get() -> Response {
    reply::json(&document())
}

fn document() -> openapi::OpenApi {
    let mut document = Api::openapi();
    let token = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme("token", token);
    for (path, item) in &mut document.paths.paths {
        for operation in [&mut item.get, &mut item.put, &mut item.post, &mut item.delete] {
            let Some(operation) = operation else { continue };
            add_what_all_share(path, operation);
            frame_events(operation);
            forbid_null_body(operation);
        }
    }
    document
}

/// The ids in the path, and the problem document for every error.
fn add_what_all_share(path: &str, operation: &mut Operation) {
    for name in path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}')) {
        let parameter = ParameterBuilder::new()
            .name(name)
            .parameter_in(ParameterIn::Path)
            .required(Required::True)
            .description(Some(match name {
                "floor" => "`speech`, or another of the session's floors",
                _ => "Chosen by the caller, and percent-encoded",
            }))
            .schema(Some(ObjectBuilder::new().schema_type(Type::String).min_length(Some(1))));
        operation.parameters.get_or_insert_default().push(parameter.build().into());
    }
    let problem = Content::new(Some(Ref::from_schema_name("Problem")));
    let error = ResponseBuilder::new().description("An error").content(PROBLEM_JSON, problem);
    operation.responses.responses.insert("default".to_owned(), error.into());
}

/// Tools read a stream's schema as that of one server-sent event, whose `data` holds our JSON.
fn frame_events(operation: &mut Operation) {
    let Some(RefOr::T(response)) = operation.responses.responses.get_mut("200") else { return };
    let Some(RefOr::T(stream)) = response.content.get_mut("text/event-stream") else { return };
    let text = || ObjectBuilder::new().schema_type(Type::String);
    let data = text().content_media_type("application/json").content_schema(stream.schema.take());
    let event = ObjectBuilder::new().property("id", text()).property("data", data).required("data");
    stream.schema = Some(event.into());
}

/// utoipa takes an `Option` for a body that may be `null`, and ours may only be left out.
fn forbid_null_body(operation: &mut Operation) {
    let Some(RefOr::T(body)) = &mut operation.request_body else { return };
    let Some(RefOr::T(json)) = body.content.get_mut("application/json") else { return };
    if let Some(RefOr::T(Schema::OneOf(either))) = &json.schema {
        json.schema = either.items.iter().find(|item| matches!(item, RefOr::Ref(_))).cloned();
    }
}
