//! What `privo status` says of Kafka. None of it decides whether an election could finish.

use privo_core::local::host::{Call, Reply};
use privo_core::local::sharing::Sharing;
use privo_core::text;
use serde_json::{Value, json};

use crate::daemon::Daemon;
use crate::error::Result;
use crate::output;
use crate::place::Place;

/// `None` unless this is a host that shares its log.
pub(crate) fn ask(place: &Place) -> Result<Option<Sharing>> {
    let Place::Host = place else { return Ok(None) };
    let daemon = Daemon::connect(place)?;
    match daemon.send(&Call::Sharing).and_then(|()| daemon.receive())? {
        Reply::Sharing(sharing) => Ok(sharing),
        Reply::Error(why) => Err(daemon.refused(&why)),
        _ => Err(daemon.unexpected()),
    }
}

pub(crate) fn print(place: &Place) -> Result<()> {
    let Some(Sharing { topic, trouble, unpublished, unread, dropped, findings }) = ask(place)? else {
        return Ok(());
    };
    let lag = match (unpublished, unread) {
        (0, Some(0)) => "up to date".into(),
        (_, Some(unread)) => format!("entries to publish: {unpublished}, records to read: {unread}"),
        (_, None) if trouble.is_none() => format!("connecting; entries to publish: {unpublished}"),
        (_, None) => format!("held up; entries to publish: {unpublished}"),
    };
    let dropped = (dropped > 0).then(|| format!("forged or unreadable records dropped: {dropped}"));
    let details = trouble.into_iter().chain(dropped).chain(findings.iter().map(ToString::to_string));
    let lines =
        [format!("Kafka topic {topic}: {lag}")].into_iter().chain(details.map(|it| format!("  {it}")));
    lines.into_iter().try_for_each(|line| output::line(text::line(line.as_bytes())))
}

pub(crate) fn json(place: &Place) -> Result<Value> {
    let Some(sharing) = ask(place)? else { return Ok(Value::Null) };
    let findings = sharing.findings.iter().map(|finding| {
        let message = finding.to_string();
        json!({ "kind": finding.kind.name(), "host": finding.host, "number": finding.number, "message": message })
    });
    Ok(json!({
        "topic": sharing.topic,
        "trouble": sharing.trouble,
        "unpublished": sharing.unpublished,
        "unread": sharing.unread,
        "dropped": sharing.dropped,
        "findings": findings.collect::<Vec<_>>(),
    }))
}
