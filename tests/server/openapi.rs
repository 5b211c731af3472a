//! The OpenAPI document describes the server that serves it.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::Relay;

#[test]
fn each_path_takes_exactly_the_documented_methods() {
    let relay = Relay::start("auto");
    let document = relay.get("/openapi.json").expect(200);
    let paths = document["paths"].as_object().unwrap();
    assert!(paths.contains_key("/v1/sessions/{session}/participants/{participant}"));

    for (template, operations) in paths {
        let path = template.replace(['{', '}'], "");
        let documented: BTreeSet<_> =
            operations.as_object().unwrap().keys().map(|method| method.to_uppercase()).collect();
        let refused = relay.send("OPTIONS", &path, &[], b"");
        refused.problem(405, "");
        let allowed = refused.headers["allow"].to_str().unwrap().split(", ");
        let allowed = allowed.filter(|&method| method != "HEAD").map(str::to_owned);
        assert_eq!(allowed.collect::<BTreeSet<_>>(), documented, "{template}");

        for method in &documented {
            // A stream has no end to read to.
            let is_stream = path == "/v1/events" || path.ends_with("/capture");
            let method = if is_stream { "HEAD" } else { method };
            let reply = relay.send(method, &path, &[], b"");
            let reached_handler = reply.status != 405 && !reply.text.contains("no such path");
            assert!(reached_handler && reply.status < 500, "{method} {template}: {reply:?}");
        }
        // One of those calls may have begun a drain.
        relay.delete("/v1/drain").expect(200);
    }
}

fn references(value: &Value) -> Vec<&str> {
    match value {
        Value::Array(items) => items.iter().flat_map(references).collect(),
        Value::Object(members) => {
            let own = members.get("$ref").and_then(Value::as_str);
            members.values().flat_map(references).chain(own).collect()
        }
        _ => Vec::new(),
    }
}

#[test]
fn every_reference_resolves() {
    let document = Relay::start("auto").get("/openapi.json").expect(200);
    let references = references(&document);
    assert!(references.contains(&"#/components/schemas/Participant"));
    for reference in references {
        assert!(document.pointer(&reference[1..]).is_some(), "{reference}");
    }
}

#[test]
fn replies_have_the_documented_fields() {
    let relay = Relay::start("auto");
    let _members = relay.group::<1>("crew");
    let document = relay.get("/openapi.json").expect(200);
    for (name, path, status) in [
        ("Session", "crew", 200),
        ("Participant", "crew/participants/p0", 200),
        ("Floor", "crew/floors/speech", 200),
        ("Problem", "%ff", 422),
    ] {
        let schema = &document["components"]["schemas"][name];
        let reply = relay.get(&format!("/v1/sessions/{path}")).expect(status);
        for field in reply.as_object().unwrap().keys() {
            assert!(schema["properties"].get(field).is_some(), "{name} lacks {field}");
        }
        for field in schema["required"].as_array().into_iter().flatten() {
            assert!(reply.get(field.as_str().unwrap()).is_some(), "{path} lacks {field}");
        }
    }
}

/// A generated client trusts these: it reads `int32` into a type that ends at 2^31.
#[test]
fn the_documented_ranges_are_those_that_the_server_takes() {
    let relay = Relay::start("auto");
    let document = relay.get("/openapi.json").expect(200);
    for (name, object) in [
        ("Session", None),
        ("Timers", Some("timers")),
        ("QueuePolicy", Some("queue")),
        ("ModerationPolicy", Some("moderation")),
    ] {
        let fields = document["components"]["schemas"][name]["properties"].as_object().unwrap();
        for (field, schema) in fields {
            if schema["type"] != "integer" || schema["readOnly"] == true {
                continue;
            }
            let [least, most] =
                ["minimum", "maximum"].map(|end| schema[end].as_i64().expect(field));
            assert!(schema["format"] == "int64" || most <= i32::MAX.into(), "{field}");
            for (value, taken) in
                [(least - 1, false), (least, true), (most, true), (most + 1, false)]
            {
                let body = json!({field: value});
                let body = object.map_or(body.clone(), |object| json!({object: body}));
                let reply = relay.put("/v1/sessions/crew", body);
                assert_eq!(reply.status < 300, taken, "{field} = {value}: {reply:?}");
            }
        }
    }
}
