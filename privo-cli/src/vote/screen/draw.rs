//! The inbox as a picture. Its parts lie one above the other and have no frames, so that nothing of
//! ours follows a requester's words on a line, where right-to-left text could reorder it.

use std::sync::LazyLock;

use privo_core::charter::duration_text;
use privo_core::local::voter::Vote;
use privo_core::verdict::Outcome;
use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Paragraph, Wrap};

use super::lists::{Lists, Recent};
use super::state::{Focus, Open, State, Step};
use crate::ballot::{Kind, Row};
use crate::follow::Ending;
use crate::output;

const MIN_WIDTH: u16 = 40;
const MIN_HEIGHT: u16 = 10;
/// From this width on, the lists have room for ids.
const WIDE: u16 = 100;
/// From this height on, recent outcomes stay in sight under an open request.
const TALL: u16 = 32;

pub(super) fn draw(frame: &mut Frame, state: &mut State) {
    let area = frame.area();
    if area.width < MIN_WIDTH || area.height < MIN_HEIGHT {
        state.unsettle();
        let text = format!(
            "The inbox needs {MIN_WIDTH}x{MIN_HEIGHT}. Enlarge the window, or press q and add --plain."
        );
        return frame.render_widget(Paragraph::new(text).wrap(Wrap { trim: true }), area);
    }
    let (count, recent) = (state.lists.waiting().len(), state.lists.recent.len());
    let list_height = count.clamp(1, usize::from(area.height / 5)) as u16;
    let below =
        if area.height >= TALL && recent > 0 { 1 + recent.min(usize::from(area.height / 8)) } else { 0 };
    let heights = [
        Constraint::Length(1),
        Constraint::Length(list_height),
        Constraint::Fill(1),
        Constraint::Length(1),
        Constraint::Length(1),
    ];
    let [header, list, middle, notice, footer] = Layout::vertical(heights).areas(area);

    let tally = if count == 0 { String::new() } else { format!("{count} waiting ") };
    frame.render_widget(spread(" Privocracy inbox".bold(), ' ', tally.into(), area.width).reversed(), header);
    frame.render_widget(Paragraph::new(waiting(state, list)), list);
    let mut hidden = String::new();
    match &mut state.focus {
        Focus::Open(open) => {
            let [page, rest] =
                Layout::vertical([Constraint::Fill(1), Constraint::Length(below as u16)]).areas(middle);
            frame.render_widget(Paragraph::new(ballot(open, &state.lists, page)), page);
            frame.render_widget(Paragraph::new(outcomes(&state.lists, area.width)), rest);
            hidden = match open.page.hidden() {
                (0, 0) => String::new(),
                (above, 0) => format!(" {} above ", output::count(above, "line")),
                (_, below) => format!(" {} below ", output::count(below, "more line")),
            };
        }
        Focus::Gone(id, why) => {
            let [text, rest] = Layout::vertical([Constraint::Length(4), Constraint::Fill(1)]).areas(middle);
            let title = rule(format!("Request {} has gone", id.short()).bold(), "", area.width);
            let lines =
                vec![title, Line::default(), fit(vec![format!(" {}.", sentence(why)).into()], area.width)];
            frame.render_widget(Paragraph::new(lines), text);
            frame.render_widget(Paragraph::new(outcomes(&state.lists, area.width)), rest);
        }
        Focus::Idle | Focus::Outcomes => {
            frame.render_widget(Paragraph::new(outcomes(&state.lists, area.width)), middle)
        }
    }
    frame.render_widget(status(state, &hidden, area.width), notice);
    frame.render_widget(keys(state, area.width), footer);
}

fn waiting(state: &State, area: Rect) -> Vec<Line<'static>> {
    if state.lists.waiting().len() == 0 {
        return vec![Line::from(if state.down.is_none() {
            " No request waits for your ballot."
        } else {
            ""
        })];
    }
    let open = if let Focus::Open(open) = &state.focus { state.lists.position(open.id) } else { None };
    let first = (open.unwrap_or(0) + 1).saturating_sub(area.height.into());
    let entries = state.lists.waiting().enumerate().skip(first).take(area.height.into());
    let lines = entries.map(|(at, entry)| {
        let (left, colour) = match entry.waiting.timeout_in() {
            0 => ("overdue".into(), Color::Yellow),
            seconds @ ..60 => (rough(seconds), Color::Yellow),
            seconds => (rough(seconds), Color::Reset),
        };
        let mut spans = vec![
            Span::raw(if open == Some(at) { ">" } else { " " }),
            Span::styled(format!("{left:>7}  "), tint(colour)),
        ];
        spans.extend((area.width >= WIDE).then(|| format!("{}  ", entry.waiting.id.short()).into()));
        spans.extend(
            entry
                .waiting
                .pending
                .request
                .emergency
                .then(|| Span::styled("EMERGENCY ", tint(Color::LightRed).bold())),
        );
        spans.push(entry.headline.clone().into());
        if open == Some(at) { fit(spans, area.width).bold() } else { fit(spans, area.width) }
    });
    lines.collect()
}

fn ballot(open: &mut Open, lists: &Lists, area: Rect) -> Vec<Line<'static>> {
    let waiting = lists.find(open.id);
    let is_emergency = waiting.is_some_and(|waiting| waiting.pending.request.emergency);
    let title = Span::styled(
        open.page.title().to_owned(),
        tint(if is_emergency { Color::LightRed } else { Color::Reset }).bold(),
    );
    let expiry = waiting.map(|waiting| format!(" expires in {} ", rough(waiting.expiry_in())));
    let rows = open.page.show(area.width.into(), usize::from(area.height) - 1);
    [rule(title, &expiry.unwrap_or_default(), area.width)].into_iter().chain(rows.iter().map(row)).collect()
}

fn row(row: &Row) -> Line<'static> {
    let label = tint(Color::Cyan);
    let (margin, text) = match row.kind {
        Kind::Command => (label.bold(), Style::new().bold()),
        Kind::Field => (label, Style::new()),
        Kind::Warning => (tint(Color::Yellow).bold(), tint(Color::Yellow)),
        Kind::Heading | Kind::Hunk => (label, label),
        Kind::Added => (label, tint(Color::Green)),
        Kind::Removed => (label, tint(Color::LightRed)),
    };
    Line::from(vec![Span::styled(row.margin().to_owned(), margin), Span::styled(row.text(), text)])
}

fn outcomes(lists: &Lists, width: u16) -> Vec<Line<'static>> {
    let now = privo_net::daemon::now();
    let line = |Recent { id, headline, time, ending }: &Recent| {
        let colour = match ending {
            Some(Ending::Verdict(Outcome::Approved)) => Color::Green,
            Some(Ending::Verdict(Outcome::Rejected)) => Color::LightRed,
            _ => Color::Reset,
        };
        let ending = ending.map_or("open".into(), |ending| ending.to_string());
        let mut spans = vec![format!(" {:>7}  ", age(now.saturating_sub(*time))).into()];
        spans.extend((width >= WIDE).then(|| format!("{}  ", id.short()).into()));
        spans.extend([Span::styled(format!("{ending:10}"), tint(colour)), headline.clone().into()]);
        fit(spans, width)
    };
    let none = lists.recent.is_empty().then(|| Line::from(" No election has ended yet."));
    [rule("Recent outcomes".bold(), "", width)]
        .into_iter()
        .chain(none)
        .chain(lists.recent.iter().map(line))
        .collect()
}

/// The line above the keys.
fn status(state: &State, hidden: &str, width: u16) -> Line<'static> {
    let alert = |text: String, colour| fit(vec![Span::styled(text, tint(colour).bold())], width);
    match (&state.down, &state.focus) {
        (Some(why), _) => alert(format!(" Trying again: {why}"), Color::LightRed),
        (_, Focus::Open(open)) if matches!(open.step, Step::Confirming(..)) && open.page.unseen() > 0 => {
            alert(
                format!(" You have not seen {} of it.", output::count(open.page.unseen(), "line")),
                Color::Yellow,
            )
        }
        _ => rule(state.notice.clone().bold(), hidden, width),
    }
}

fn keys(state: &State, width: u16) -> Line<'static> {
    let reading = [("q", "quit"), ("↑↓ Space", "scroll"), ("Tab", "next"), ("o", "outcomes")];
    let (mut keys, is_live) = match &state.focus {
        Focus::Open(open) => match open.step {
            Step::Confirming(vote, _) => return question(open, vote, width),
            Step::Casting => return Line::from(" Casting your ballot…"),
            step => (
                [&[("y", "approve"), ("n", "reject")], &reading[..]].concat(),
                step == Step::Ready && state.down.is_none(),
            ),
        },
        Focus::Idle => (vec![("q", "quit")], true),
        Focus::Gone(..) | Focus::Outcomes => (vec![("Enter", "go on"), ("q", "quit")], true),
    };
    let length = |keys: &[(&str, &str)]| {
        keys.iter().map(|(key, does)| key.chars().count() + does.len() + 3).sum::<usize>()
    };
    while length(&keys) > width.into() {
        keys.pop();
    }
    keys.sort_by_key(|(key, _)| *key == "q");
    let spans = keys.into_iter().flat_map(|(key, does)| match key {
        "y" | "n" if !is_live => [" ".repeat(1 + key.len()).into(), " ".repeat(does.len() + 2).into()],
        _ => [format!(" {key}").bold(), format!(" {does} ").into()],
    });
    Line::from_iter(spans)
}

fn question(open: &Open, vote: Vote, width: u16) -> Line<'static> {
    let (verb, id) = (if vote == Vote::Yes { "APPROVE" } else { "REJECT" }, open.id.short());
    let long = format!(" {verb} request {id}? Enter confirms; any other key goes back.");
    let text = if long.len() <= width.into() { long } else { format!(" {verb} {id}? Enter confirms.") };
    spread(text.bold(), ' ', Span::default(), width).reversed()
}

/// `── title ───────── note ─`, without the note if there is no room for it.
fn rule(title: Span<'static>, note: &str, width: u16) -> Line<'static> {
    let title = if title.content.is_empty() {
        title
    } else {
        Span::styled(format!(" {} ", title.content), title.style)
    };
    let note =
        if title.width() + note.len() + 3 <= width.into() { format!("{note}─") } else { String::new() };
    let mut spans = spread(title, '─', note.into(), width - 1).spans;
    spans.insert(0, "─".into());
    fit(spans, width)
}

fn spread(left: Span<'static>, fill: char, right: Span<'static>, width: u16) -> Line<'static> {
    let gap = usize::from(width).saturating_sub(left.width() + right.width());
    Line::from(vec![left, fill.to_string().repeat(gap).into(), right])
}

/// Marks the place where a line is cut off.
fn fit(spans: Vec<Span<'static>>, width: u16) -> Line<'static> {
    let mut line = Line::from(spans);
    if line.width() <= width.into() {
        return line;
    }
    let mut room = usize::from(width) - 1;
    for span in &mut line.spans {
        let mut fits = |c: &char| {
            let columns = Span::raw(c.to_string()).width();
            let fits = columns <= room;
            room = room.saturating_sub(columns);
            fits
        };
        span.content = span.content.chars().take_while(&mut fits).collect::<String>().into();
    }
    line.push_span("…");
    line
}

/// A colour, unless `NO_COLOR` is set. Nothing is said by colour alone.
fn tint(colour: Color) -> Style {
    static PLAIN: LazyLock<bool> =
        LazyLock::new(|| std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty()));
    if *PLAIN { Style::new() } else { Style::new().fg(colour) }
}

/// In its two largest units.
fn rough(seconds: u64) -> String {
    let unit = match seconds {
        ..3600 => 1,
        3600..86_400 => 60,
        _ => 3600,
    };
    duration_text(seconds - seconds % unit)
}

fn age(seconds: u64) -> String {
    match [86_400, 3600, 60].into_iter().find(|unit| seconds >= *unit) {
        Some(unit) => format!("{} ago", duration_text(seconds - seconds % unit)),
        None => "now".into(),
    }
}

fn sentence(words: &impl ToString) -> String {
    let mut words = words.to_string();
    words[..1].make_ascii_uppercase();
    words
}
