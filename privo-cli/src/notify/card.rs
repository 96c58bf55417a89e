//! A request as a notification: all that bears on the vote, with buttons, or else a pointer to the
//! inbox. A server cuts off what does not fit and does not say so, so its room is estimated low.

use std::time::{Duration, Instant};

use privo_core::charter::Lineage;
use privo_core::charter::voter_settings::{Desktop, VoterSettings};
use privo_core::local::voter::Exposure;
use privo_core::request::Asker;
use privo_core::{Digest, text};

use super::bus::{Notification, Server};
use crate::ballot::{self, Ballot, Summary, cut};
use crate::vote::Waiting;

/// In bytes. More than any desktop has room for.
const MAX_WHOLE: usize = 4000;
/// How many characters of the command an entry of a menu has.
const MENU_COMMAND: usize = 60;
const SAMPLE_LIFETIME: Duration = Duration::from_secs(30);

/// A label, which is ours, and its text.
type Field = (&'static str, String);

pub(super) struct Card {
    pub(super) id: Digest,
    pub(super) requester: (Asker, String),
    pub(super) is_emergency: bool,
    /// Whether `whole` warns of an exposure.
    pub(super) is_exposed: bool,
    expiry: Instant,
    who: String,
    what: String,
    /// `None` where there is more than a notification could hold.
    whole: Option<Vec<Field>>,
}

/// What a server can show of one notification.
pub(super) struct Room {
    pub(super) buttons: bool,
    /// Whether the buttons are in a menu, away from the text and some time after the click on it.
    pub(super) has_menu: bool,
    pub(super) lines: usize,
    columns: usize,
    markup: bool,
}

impl Card {
    pub(super) fn of(waiting: &Waiting, lineage: &Lineage) -> Self {
        let (request, ballot) = (&waiting.pending.request, Ballot::of(&waiting.pending, lineage));
        let summary = Summary::of(request);
        let plain_target = request.target().map(|target| text::word(target.user.as_bytes()));
        // The heading says these. A server may join or break lines, so the reason is quoted too.
        let fields = ballot.essentials().filter(|&(label, value)| {
            !(["Requester", "Host", "Reason"].contains(&label)
                || label == "Run as" && Some(value) == plain_target.as_deref())
        });
        let reason = (!request.reason.is_empty()).then(|| ("Reason", text::word(request.reason.as_bytes())));
        let fields = fields.map(|(label, value)| {
            (label, if label == "WARNING" { ballot::in_short(value) } else { value }.to_owned())
        });
        let fields: Vec<_> = fields.chain(reason).collect();
        let who = summary.who();
        let size = who.len() + fields.iter().map(|(_, value)| value.len()).sum::<usize>();
        let is_whole = size <= MAX_WHOLE && !ballot.has_attachments() && !request.action.is_governance();
        Self {
            id: waiting.id,
            requester: (request.asker.clone(), cut(&request.user, MAX_WHOLE)),
            is_emergency: request.emergency,
            is_exposed: waiting.pending.exposure.is_some(),
            expiry: Instant::now() + Duration::from_secs(waiting.expiry_in().min(u32::MAX.into())),
            who: cut(&who, MAX_WHOLE),
            what: cut(&summary.what(), 80),
            whole: is_whole.then_some(fields),
        }
    }

    /// The notification, without its buttons, and whether it may have them. `late` is an exposure that
    /// has come about since the request arrived.
    pub(super) fn lay_out(&self, room: &Room, late: Option<Exposure>) -> (Notification, bool) {
        let (id, kind) = (self.id.short(), if self.is_emergency { "EMERGENCY " } else { "" });
        // Servers cut a long heading short, and differ on whether it holds markup.
        let heading = format!("{kind}{}", self.who);
        let (summary, who) = match columns(&heading) <= room.columns && !heading.contains(['<', '&']) {
            true => (heading, None),
            false => (format!("{kind}Request {id}"), Some(("From", self.who.clone()))),
        };
        let late = late.map(|late| ("WARNING", ballot::exposure(late)));
        let name = [("Request", id.clone())];
        let whole = self
            .whole
            .as_ref()
            .map(|fields| name.iter().chain(&who).chain(fields).chain(&late).cloned().collect::<Vec<_>>());
        let whole = whole.filter(|fields| room.buttons && room.holds(fields));
        let has_buttons = whole.is_some();
        let fields = whole.unwrap_or_else(|| {
            let pointer = ("Read it and vote", format!("privo vote {id}"));
            let who = who.map(|(label, who)| (label, cut(&who, 80)));
            [pointer].into_iter().chain(who).chain([("Command", self.what.clone())]).chain(late).collect()
        });
        let lifetime = self.expiry.saturating_duration_since(Instant::now());
        let body = room.body(&fields);
        (
            Notification { summary, body, actions: Vec::new(), is_critical: self.is_emergency, lifetime },
            has_buttons,
        )
    }

    /// A notification with none of the request's text.
    pub(super) fn pointer(&self) -> Notification {
        Notification {
            summary: if self.is_emergency { "An EMERGENCY request waits" } else { "A request waits" }.into(),
            body: format!(
                "Read it and vote: privo vote {}\nYour settings have a mistake: see privo notify",
                self.id.short()
            ),
            actions: Vec::new(),
            is_critical: self.is_emergency,
            lifetime: self.expiry.saturating_duration_since(Instant::now()),
        }
    }

    /// Of Approve and of Reject. In a menu they name the request, with nothing that the menu's own
    /// syntax uses.
    pub(super) fn labels(&self, room: &Room) -> [String; 2] {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || " %+-./:=@_'…".contains(c);
        let what = cut(&self.what, MENU_COMMAND).replace(|c| !is_plain(c), "?");
        ["Approve", "Reject"].map(|verb| match room.has_menu {
            true => format!("{verb} {}: {what}", self.id.short()),
            false => verb.into(),
        })
    }
}

impl Room {
    pub(super) fn of(server: &Server, settings: &VoterSettings) -> Self {
        let can = |what: &str| server.capabilities.iter().any(|capability| capability == what);
        // Only the room of dunst, as it is shipped, is known. For any other, the voter must vouch.
        let is_dunst = server.product == "dunst";
        let is_known = is_dunst || settings.desktop_lines.is_some();
        let (columns, lines) = if is_dunst { (38, 16) } else { (45, 6) };
        Self {
            buttons: is_known && settings.desktop == Desktop::Buttons && can("actions") && can("body"),
            has_menu: is_dunst,
            lines: settings.desktop_lines.map_or(lines, |lines| lines as usize),
            columns,
            markup: can("body-markup"),
        }
    }

    /// As large as a notification with buttons can be.
    pub(super) fn sample(&self) -> Notification {
        let line =
            |number| format!("{:.<1$}|", format!("Line {number} of {} ", self.lines), self.columns - 1);
        Notification {
            summary: "Privocracy test: is every line shown?".into(),
            body: (1..=self.lines).map(line).collect::<Vec<_>>().join("\n"),
            lifetime: SAMPLE_LIFETIME,
            ..Notification::default()
        }
    }

    fn holds(&self, fields: &[Field]) -> bool {
        // A server that claims no markup may still swallow what looks like it.
        let is_literal = self.markup || fields.iter().all(|(_, value)| !value.contains(['<', '&']));
        // Other letters come in any size, so they may stand only where they can push nothing else out.
        let before_reason = fields.len() - usize::from(matches!(fields.last(), Some(("Reason", _))));
        is_literal
            && fields[..before_reason].iter().all(|(_, value)| value.is_ascii())
            && fields.iter().map(|(label, value)| self.lines_for(&format!("{label}: {value}"))).sum::<usize>()
                <= self.lines
    }

    /// If it is broken between words, and within those that are longer than a line.
    fn lines_for(&self, text: &str) -> usize {
        let (mut lines, mut used) = (1, 0);
        for length in text.split(' ').map(columns) {
            if used > 0 && used + length > self.columns {
                (lines, used) = (lines + 1, 0);
            }
            let further = length.saturating_sub(1) / self.columns;
            (lines, used) = (lines + further, used + length - further * self.columns + 1);
        }
        lines
    }

    fn body(&self, fields: &[Field]) -> String {
        let line = |(label, value): &Field| match self.markup {
            true => format!(
                "<b>{label}:</b> {}",
                value.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
            ),
            false => format!("{label}: {value}"),
        };
        fields.iter().map(line).collect::<Vec<_>>().join("\n")
    }
}

/// Wide letters count double, since most desktops use a font in which they are.
fn columns(text: &str) -> usize {
    text.chars().map(|c| if !c.is_ascii() || "MW@%".contains(c) { 2 } else { 1 }).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn there_are_no_buttons_where_the_fit_is_a_guess() {
        let room = |product: &str, settings: &str| {
            let capabilities = vec!["actions".into(), "body".into()];
            let server = Server { name: String::new(), product: product.into(), capabilities };
            Room::of(&server, &VoterSettings::from_toml(settings.as_bytes()).unwrap())
        };
        assert!(!room("other", "").buttons && room("other", "desktop_lines = 6").buttons);
        let dunst = room("dunst", "");
        assert!(dunst.buttons && dunst.holds(&[("Command", "/a".into()), ("Reason", "é".into())]));
        assert!(!dunst.holds(&[("Command", "/\u{102a}".into()), ("WARNING", "a".into())]));
        assert!(!dunst.holds(&[("Reason", "\u{102a}".into()), ("WARNING", "a".into())]));
    }
}
