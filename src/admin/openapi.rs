//! The OpenAPI document, from the handlers and the types that they use.

use utoipa::OpenApi;
use utoipa::openapi::path::{Operation, ParameterBuilder, ParameterIn};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{self, Content, ObjectBuilder, Ref, Required, ResponseBuilder, Type};

use super::reply::{PROBLEM_JSON, Problem};
use super::{capture, cluster, events, floors, node, overview, participants, sessions};

#[derive(OpenApi)]
#[openapi(
    info(title = "talkburst"),
    // A token is needed only if the server was given one.
    security((), ("token" = [])),
    components(schemas(Problem)),
    paths(
        node::health,
        node::readiness,
        node::metrics,
        node::openapi,
        node::drain_state,
        node::drain,
        node::undrain,
        overview::get,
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

pub fn document() -> openapi::OpenApi {
    let mut document = Api::openapi();
    let token = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme("token", token);
    for (path, item) in &mut document.paths.paths {
        for operation in [&mut item.get, &mut item.put, &mut item.post, &mut item.delete] {
            operation.iter_mut().for_each(|operation| add_what_all_share(path, operation));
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
