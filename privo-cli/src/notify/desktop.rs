//! Keeps a notification on the desktop for each request that waits, and casts the ballots that are
//! clicked. A click counts only if:
//!
//! - the signal comes from the very connection that showed the notification, names its number, and
//!   holds one of its two keys. Those are random, so the signal, which every program on the bus can
//!   hear, does not say which button it was;
//! - none of our notifications came or went in the [`SETTLE`] before. That moves the others, and a
//!   requester could time it to bring their request under a click meant for another. Where the
//!   click only opens a menu, we hear of it later, and so it is [`MENU_SETTLE`].

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use privo_core::Digest;
use privo_core::charter::voter_settings::{Desktop, VoterSettings};
use privo_core::local::voter::{Exposure, NotCast, Vote};
use privo_core::request::Asker;
use tokio::sync::watch;

use super::bus::{Bus, Notification, Server, Signal};
use super::card::{Card, Room};
use super::report;
use crate::error::{Context, Result};
use crate::place::Place;
use crate::vote::send_ballot;
use crate::vote::turns::turns;

const SETTLE: Duration = Duration::from_millis(1500);
const MENU_SETTLE: Duration = Duration::from_secs(10);
/// How many ordinary requests are shown at once, and how many emergencies.
const MAX_SHOWN: usize = 3;
const NOTICE_LIFETIME: Duration = Duration::from_secs(10);
const OVERFLOW_LIFETIME: Duration = Duration::from_secs(3600);
/// Between two tries to reach the desktop. It doubles with each failure in a row.
const RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(120);

#[derive(Clone, Default)]
pub(super) struct Wanted {
    pub(super) settings: Arc<VoterSettings>,
    /// Settings with a mistake may have been meant to keep requests off the screen.
    pub(super) is_discreet: bool,
    /// In the order of arrival.
    pub(super) cards: Vec<Arc<Card>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Slot {
    Request(Digest),
    /// Says that more requests wait than are shown.
    Overflow,
    /// Says why a click cast no ballot.
    Notice,
}

struct Shown {
    slot: Slot,
    number: u32,
    /// The keys of Approve and of Reject.
    keys: Option<[String; 2]>,
    /// Whether it warns of the request's exposure.
    warned: bool,
}

struct Screen {
    place: Place,
    bus: Option<Bus>,
    server: Option<Server>,
    shown: Vec<Shown>,
    /// Those that the voter has dismissed or voted on.
    done: Vec<Slot>,
    /// The exposures that came to light only on a click.
    late: HashMap<Digest, Exposure>,
    /// When one of ours last came or went.
    stirred: Instant,
    /// When one last took the place of another, other than by a click on it.
    shifted: Option<Instant>,
    has_menu: bool,
    /// The requesters with a request that is not shown, and whether that is an emergency.
    hidden: BTreeSet<((Asker, String), bool)>,
}

/// Until `wanted` is closed.
pub(super) async fn attend(place: Place, mut wanted: watch::Receiver<Wanted>) {
    let (shown, done, late, stirred) = (Vec::new(), Vec::new(), HashMap::new(), Instant::now());
    let mut screen = Screen {
        place,
        bus: None,
        server: None,
        shown,
        done,
        late,
        stirred,
        shifted: None,
        has_menu: false,
        hidden: BTreeSet::new(),
    };
    let mut retry = None;
    loop {
        let now = wanted.borrow_and_update().clone();
        retry = match screen.update(&now).await {
            Ok(()) => None,
            Err(why) => {
                // Having no desktop is no fault.
                if screen.server.is_some() && retry.is_none() {
                    report(format_args!("cannot show a notification: {why}"));
                }
                Some(retry.map_or(RETRY, |retry| LONGEST_RETRY.min(2 * retry)))
            }
        };
        tokio::select! {
            changed = wanted.changed() => if changed.is_err() {
                return screen.close(|_| true).await;
            },
            signal = screen.next() => screen.hear(signal).await,
            () = tokio::time::sleep(retry.unwrap_or_default()), if retry.is_some() => {}
        }
    }
}

impl Screen {
    async fn update(&mut self, Wanted { settings, is_discreet, cards }: &Wanted) -> Result<()> {
        let waits = |id: &Digest| cards.iter().any(|card| card.id == *id);
        self.late.retain(|id, _| waits(id));
        self.done.retain(|slot| if let Slot::Request(id) = slot { waits(id) } else { !cards.is_empty() });
        let is_open = |card: &&Arc<Card>| {
            settings.desktop != Desktop::Off && !self.done.contains(&Slot::Request(card.id))
        };
        let open: Vec<&Card> = cards.iter().filter(is_open).map(Arc::as_ref).collect();
        let chosen = choose(&open);
        let hidden = open.iter().filter(|card| chosen.iter().all(|shown| shown.id != card.id));
        let hidden: BTreeSet<_> = hidden.map(|card| (card.requester.clone(), card.is_emergency)).collect();
        if !hidden.is_subset(&self.hidden) {
            self.done.retain(|&slot| slot != Slot::Overflow);
        }
        self.hidden = hidden;
        let overflows = !self.hidden.is_empty() && !self.done.contains(&Slot::Overflow);
        self.close(|slot| match slot {
            Slot::Request(id) => chosen.iter().all(|card| card.id != id),
            Slot::Overflow => !overflows,
            Slot::Notice => false,
        })
        .await;

        for card in chosen {
            if !self.shows(Slot::Request(card.id)) {
                let late = self.late.get(&card.id).copied();
                let room = Room::of(self.reach().await?, settings);
                self.has_menu = room.has_menu;
                let (mut notification, has_buttons) =
                    if *is_discreet { (card.pointer(), false) } else { card.lay_out(&room, late) };
                let keys = if has_buttons { Some([key()?, key()?]) } else { None };
                let buttons = keys.iter().flatten().zip(card.labels(&room));
                notification.actions = buttons.flat_map(|(key, label)| [key.clone(), label]).collect();
                self.show(Slot::Request(card.id), notification, keys, card.is_exposed || late.is_some())
                    .await?;
            }
        }
        if overflows && !self.shows(Slot::Overflow) {
            let notification =
                words("More requests wait", "To see them all: privo vote --watch", OVERFLOW_LIFETIME);
            self.show(Slot::Overflow, notification, None, false).await?;
        }
        Ok(())
    }

    async fn next(&mut self) -> Option<Signal> {
        match &mut self.bus {
            Some(bus) => bus.next().await,
            None => std::future::pending().await,
        }
    }

    async fn hear(&mut self, signal: Option<Signal>) {
        match signal {
            Some(Signal::Action { sender, number, key, at }) => {
                let Some(shown) = self.find(&sender, number) else { return };
                let (Slot::Request(id), Some(keys)) = (shown.slot, &shown.keys) else { return };
                let Some((_, vote)) = keys.iter().zip([Vote::Yes, Vote::No]).find(|(its, _)| **its == key)
                else {
                    return;
                };
                if let Some(why) = self.click(id, vote, shown.warned, at).await {
                    self.close(|slot| slot == Slot::Notice).await;
                    let notification = words(
                        "No ballot was cast",
                        &format!("Request {}: {why}", id.short()),
                        NOTICE_LIFETIME,
                    );
                    self.show(Slot::Notice, notification, None, false).await.unwrap_or_else(report);
                }
            }
            Some(Signal::Closed { sender, number }) => {
                let Some(slot) = self.find(&sender, number).map(|shown| shown.slot) else { return };
                self.shown.retain(|shown| shown.slot != slot);
                self.done.extend((slot != Slot::Notice).then_some(slot));
                self.stir(slot != Slot::Notice);
            }
            Some(Signal::NewServer(name))
                if self.server.as_ref().is_some_and(|server| server.name == name) => {}
            Some(Signal::NewServer(_)) => {
                self.close(|_| true).await;
                self.server = None;
            }
            None => {
                self.close(|_| true).await;
                (self.bus, self.server, self.shown) = (None, None, Vec::new());
            }
        }
    }

    /// Returns why it cast no ballot. The request is then shown anew, if it still waits.
    async fn click(&mut self, id: Digest, vote: Vote, warned: bool, at: Instant) -> Option<String> {
        let had_settled = at >= self.stirred + SETTLE;
        let shifted = self.shifted;
        self.close(|slot| slot == Slot::Request(id)).await;
        self.shifted = shifted;
        if !had_settled || self.has_menu && shifted.is_some_and(|shifted| at < shifted + MENU_SETTLE) {
            let wait = if self.has_menu { MENU_SETTLE } else { SETTLE }.as_secs_f32();
            return Some(format!(
                "the notifications had just moved. Read it again, and vote after {wait} seconds."
            ));
        }
        let place = self.place.clone();
        let sent = tokio::task::spawn_blocking(move || send_ballot(&place, id, vote, warned)).await;
        match sent.context("cannot cast it").and_then(|sent| sent) {
            Ok(Err(NotCast::Exposed(exposure))) => {
                self.late.insert(id, exposure);
                Some("there is a new warning. Read it, and vote again.".into())
            }
            Ok(cast) => {
                self.done.push(Slot::Request(id));
                if let Err(NotCast::Closed(why)) = cast { Some(format!("{why}.")) } else { None }
            }
            Err(error) => {
                report(format_args!("a click on request {} may have cast no ballot: {error}", id.short()));
                Some("privo-voterd did not confirm it. See privo pending.".into())
            }
        }
    }

    fn stir(&mut self, is_shift: bool) {
        self.stirred = Instant::now();
        self.shifted = is_shift.then_some(self.stirred).or(self.shifted);
    }

    fn find(&self, sender: &str, number: u32) -> Option<&Shown> {
        self.server.as_ref().filter(|server| server.name == sender)?;
        self.shown.iter().find(|shown| shown.number == number)
    }

    fn shows(&self, slot: Slot) -> bool {
        self.shown.iter().any(|shown| shown.slot == slot)
    }

    async fn reach(&mut self) -> Result<&Server> {
        let bus = match self.bus.take() {
            Some(bus) => bus,
            None => Bus::connect().await?,
        };
        let bus = self.bus.insert(bus);
        let server = match self.server.take() {
            Some(server) => server,
            None => bus.server().await?,
        };
        Ok(self.server.insert(server))
    }

    async fn show(
        &mut self,
        slot: Slot,
        notification: Notification,
        keys: Option<[String; 2]>,
        warned: bool,
    ) -> Result<()> {
        let (Some(bus), Some(server)) = (&self.bus, &self.server) else { return Ok(()) };
        let number = bus.show(server, &notification).await;
        self.stir(slot != Slot::Notice && self.shown.iter().any(|shown| shown.slot != Slot::Notice));
        let number = number?;
        self.shown.retain(|shown| shown.number != number);
        self.shown.push(Shown { slot, number, keys, warned });
        Ok(())
    }

    async fn close(&mut self, is_over: impl Fn(Slot) -> bool) {
        let (Some(bus), Some(server)) = (&self.bus, &self.server) else { return };
        let over: Vec<_> = self.shown.extract_if(.., |shown| is_over(shown.slot)).collect();
        for shown in &over {
            bus.close(server, shown.number).await;
        }
        over.iter().for_each(|shown| self.stir(shown.slot != Slot::Notice));
    }
}

/// One request of each requester, so that no two look alike. Hosts take turns.
fn choose<'a>(open: &[&'a Card]) -> Vec<&'a Card> {
    let mut cards = open.to_vec();
    cards.sort_by_key(|card| !card.is_emergency);
    let mut requesters = BTreeSet::new();
    cards.retain(|&card| requesters.insert(&card.requester));
    let first = |is_emergency| {
        let cards = cards.iter().copied().filter(|card| card.is_emergency == is_emergency).collect();
        turns(cards, |card: &'a Card| &card.requester.0).into_iter().map(|(_, card)| card).take(MAX_SHOWN)
    };
    first(true).chain(first(false)).collect()
}

fn words(summary: &str, body: &str, lifetime: Duration) -> Notification {
    Notification { summary: summary.into(), body: body.into(), lifetime, ..Notification::default() }
}

fn key() -> Result<String> {
    let mut key = [0; 16];
    getrandom::fill(&mut key).context("cannot get random bytes")?;
    Ok(hex::encode(key))
}
