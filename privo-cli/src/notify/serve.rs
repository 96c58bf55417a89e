//! Follows the daemon, and keeps the desktop and the `notify` command up to date. Neither waits for
//! the other. It ends when there is nothing left to tell, or the daemon has gone.

use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use privo_core::charter::voter_settings::{Desktop, VoterSettings};
use privo_core::layout::VOTER_NOTIFIED;
use privo_net::daemon::{now, termination};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::card::Card;
use super::desktop::{self, Wanted};
use super::ledger::{Due, Ledger};
use super::message::{About, Event};
use super::{hook, report, settings};
use crate::error::{Context, Error, Result};
use crate::follow::{self, Ending, News};
use crate::place::Place;
use crate::vote::Waiting;

/// How long a command that is running, and the desktop, may still take once the daemon has gone.
const LAST_WORDS: Duration = Duration::from_secs(3);
/// A service manager signals the command and us at once. So a failure counts only if we are still
/// running this much later.
const AFTERMATH: Duration = Duration::from_secs(1);
/// Reminders go by the wall clock, and a sleep does not count a suspend.
const LONGEST_SLEEP: u64 = 30;

struct Notifier<'a> {
    place: &'a Place,
    directory: &'a Path,
    settings: Arc<VoterSettings>,
    /// What is wrong with the settings, as last reported.
    mistake: Option<String>,
    wanted: watch::Sender<Wanted>,
    ledger: Ledger,
    /// Each gives its request, its event, and whether it went well.
    runs: JoinSet<(String, Event, bool)>,
    stop: Arc<AtomicBool>,
    has_inbox: bool,
}

pub(super) async fn serve(place: &Place, directory: &Path) -> Result<()> {
    // The last daemon's notifier may still be finishing.
    let lock = File::options()
        .append(true)
        .create(true)
        .mode(0o600)
        .open(directory.join(format!("{VOTER_NOTIFIED}.lock")));
    let _lock =
        lock.and_then(|lock| lock.lock().map(|()| lock)).context("cannot take the notifier's lock")?;
    let mut terminated = std::pin::pin!(termination().context("cannot watch for signals")?);

    let ((sender, mut feed), its_place) = (mpsc::unbounded_channel(), place.clone());
    std::thread::spawn(move || {
        let error = follow::follow(&its_place, 0, |news| drop(sender.send(Ok(news))));
        let _ = sender.send(Err(error));
    });
    let (wanted, watcher) = watch::channel(Wanted::default());
    let desktop = tokio::spawn(desktop::attend(place.clone(), watcher));
    let mut notifier = Notifier {
        place,
        directory,
        settings: Arc::default(),
        mistake: None,
        wanted,
        ledger: Ledger::load(directory),
        runs: JoinSet::new(),
        stop: Arc::default(),
        has_inbox: false,
    };

    let mut acted = 0;
    let result = loop {
        let now = now();
        // News comes first, but a flood of it holds the command up for a second at most.
        if notifier.has_inbox && (feed.is_empty() || now != acted) {
            acted = now;
            if !notifier.act(now) && feed.is_empty() {
                break Ok(());
            }
        }
        let nap = notifier.ledger.next_reminder(now).map_or(LONGEST_SLEEP, |at| LONGEST_SLEEP.min(at - now));
        tokio::select! {
            Some(news) = feed.recv() => match news.and_then(|news| notifier.hear(news)) {
                Ok(()) => {}
                Err(Error::DaemonDown(_)) if notifier.has_inbox => break Ok(()),
                Err(error) => break Err(error),
            },
            Some(Ok((id, event, _))) = notifier.runs.join_next() => notifier.ledger.done(&id, event),
            () = sleep(Duration::from_secs(nap)) => {}
            () = &mut terminated => break Ok(()),
        }
    };
    // Closing the channel takes the notifications down.
    let _ = tokio::join!(notifier.finish(), timeout(LAST_WORDS, desktop));
    result
}

impl Notifier<'_> {
    fn hear(&mut self, news: News) -> Result<()> {
        match news {
            News::Listed(inbox) => {
                self.has_inbox = true;
                for id in
                    self.ledger.open().into_iter().filter(|&id| inbox.iter().all(|waiting| waiting.id != id))
                {
                    match follow::outcome(self.place, id)? {
                        Some(outcome) => self.ledger.end(id, Ending::Verdict(outcome)),
                        None => self.ledger.leave(id),
                    }
                }
                self.add(&inbox)?;
            }
            News::Arrived(waiting) => self.add(&[*waiting])?,
            News::Gone(id, _) => {
                self.wanted.send_modify(|wanted| wanted.cards.retain(|card| card.id != id));
                self.ledger.leave(id);
            }
            News::Ended(id, ending, _) => {
                self.wanted.send_modify(|wanted| wanted.cards.retain(|card| card.id != id));
                self.ledger.end(id, ending);
            }
            News::Amended => {
                self.ledger.open().into_iter().for_each(|id| self.ledger.end(id, Ending::Amended))
            }
        }
        Ok(())
    }

    fn add(&mut self, requests: &[Waiting]) -> Result<()> {
        self.read_settings();
        let (lineage, now) = (self.place.lineage()?, now());
        self.wanted.send_modify(|wanted| {
            wanted.cards.extend(requests.iter().map(|waiting| Arc::new(Card::of(waiting, &lineage))));
        });
        for waiting in requests.iter().filter(|_| self.mistake.is_some() || !self.settings.notify.is_empty())
        {
            self.ledger.add(About::of(waiting, &lineage, now), self.settings.remind, now);
        }
        Ok(())
    }

    /// Settings that cannot be read may have been meant to take the buttons or the text away. The
    /// command's messages wait until they are mended.
    fn read_settings(&mut self) {
        let loaded = settings::load(self.directory);
        let mistake = loaded.as_ref().err().map(Error::to_string);
        if let Some(mistake) = mistake.as_ref().filter(|_| mistake != self.mistake) {
            report(format_args!(
                "{mistake}; until that is mended, no command is run and notifications only point to the request"
            ));
        }
        self.mistake = mistake;
        self.settings = Arc::new(loaded.unwrap_or_else(|_| {
            let mut careful = VoterSettings::default();
            careful.desktop =
                if self.settings.desktop == Desktop::Off { Desktop::Off } else { Desktop::Plain };
            careful
        }));
        self.wanted.send_modify(|wanted| {
            (wanted.settings, wanted.is_discreet) = (self.settings.clone(), self.mistake.is_some());
        });
        if self.mistake.is_none() && self.settings.notify.is_empty() {
            self.ledger.clear();
        }
    }

    /// Starts the runs that are due. Returns whether anything is left to tell.
    fn act(&mut self, now: u64) -> bool {
        if self.mistake.is_some() {
            self.read_settings();
        }
        self.ledger.tidy(now);
        while self.mistake.is_none()
            && let Some(Due { id, event, message }) = self.ledger.take_due(now)
        {
            let (settings, stop) = (self.settings.clone(), self.stop.clone());
            self.runs.spawn_blocking(move || {
                let Err(why) = hook::run(&settings, &message, &stop) else { return (id, event, true) };
                report(format_args!("on request {id:.12}, the command {why}"));
                if !stop.load(Ordering::Relaxed) {
                    std::thread::sleep(AFTERMATH);
                }
                (id, event, false)
            });
        }
        self.ledger.save(self.directory).unwrap_or_else(report);
        !(self.ledger.is_at_rest() && self.runs.is_empty() && self.wanted.borrow().cards.is_empty())
    }

    /// A run that fails now, or has to be cut short, does not count, and is made again when the daemon is back.
    async fn finish(mut self) {
        drop(self.wanted);
        let _ = timeout(LAST_WORDS, async {
            while let Some(Ok((id, event, went_well))) = self.runs.join_next().await {
                if went_well {
                    self.ledger.done(&id, event);
                }
            }
        })
        .await;
        self.stop.store(true, Ordering::Relaxed);
        self.runs.join_all().await;
        self.ledger.save(self.directory).unwrap_or_else(report);
    }
}
